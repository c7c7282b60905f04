// usage: java JavaClients default|ketama write|read SERVER=WEIGHT... < KEYS

import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.List;
import net.spy.memcached.AddrUtil;
import net.spy.memcached.ConnectionFactory;
import net.spy.memcached.DefaultConnectionFactory;
import net.spy.memcached.KetamaConnectionFactory;
import net.spy.memcached.MemcachedClient;

class JavaClients {
    public static void main(String[] args) throws Exception {
        List<InetSocketAddress> servers =
            AddrUtil.getAddresses(Arrays.stream(args).skip(2).map(entry -> entry.split("=")[0]).toList());
        List<String> keys = new String(System.in.readAllBytes(), StandardCharsets.UTF_8).lines().toList();
        ConnectionFactory factory =
            args[0].equals("ketama") ? new KetamaConnectionFactory() : new DefaultConnectionFactory();
        MemcachedClient client = new MemcachedClient(factory, servers);
        try {
            // Until it is connected to a server, the client gives that one's keys to others.
            while (!client.getUnavailableServers().isEmpty()) {
                Thread.sleep(10);
            }
            if (args[1].equals("write")) {
                for (String key : keys) {
                    client.set(key, 0, key).get();
                }
            }
            System.out.println(keys.stream().filter(key -> key.equals(client.get(key))).count());
        } finally {
            client.shutdown();
        }
    }
}
