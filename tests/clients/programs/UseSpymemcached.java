// usage: java -cp spymemcached.jar UseSpymemcached.java HOST PORT text|binary

import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.Future;
import net.spy.memcached.CASResponse;
import net.spy.memcached.ConnectionFactoryBuilder;
import net.spy.memcached.MemcachedClient;
import net.spy.memcached.auth.AuthDescriptor;
import net.spy.memcached.auth.PlainCallbackHandler;

class UseSpymemcached {
    static void expect(Object actual, Object expected) {
        if (!Objects.deepEquals(actual, expected)) {
            throw new AssertionError("expected " + expected + ", got " + actual);
        }
    }

    static void use(MemcachedClient client, InetSocketAddress address, boolean binary) throws Exception {
        String awkward = "\0\r\nEND\r\n".repeat(1000);
        expect(client.set("large", 0, awkward).get(), true);
        expect(client.get("large"), awkward);
        System.out.println("set");

        // The client pipelines whatever is not waited for.
        Map<String, Object> values = new HashMap<>();
        List<Future<Boolean>> writes = new ArrayList<>();
        for (int i = 0; i < 300; i++) {
            String key = (i % 10 != 9 ? "key:" : binary ? "cl\u00e9 " : "cl\u00e9:") + i;
            values.put(key, i);
            writes.add(client.set(key, 0, i));
        }
        for (Future<Boolean> write : writes) {
            expect(write.get(), true);
        }
        System.out.println("multi-set");

        List<String> keys = new ArrayList<>(values.keySet());
        keys.add("absent");
        expect(client.getBulk(keys), values);
        System.out.println("multi-get");

        expect(client.add("new", 0, "first").get(), true);
        expect(client.add("new", 0, "second").get(), false);
        System.out.println("add");

        long token = client.gets("key:1").getCas();
        expect(client.cas("key:1", token, "first"), CASResponse.OK);
        expect(client.cas("key:1", token, "second"), CASResponse.EXISTS);
        expect(client.get("key:1"), "first");
        System.out.println("cas");

        expect(client.incr("counter", 1, 40), 40L);
        expect(client.incr("counter", 5), 45L);
        expect(client.decr("counter", 3), 42L);
        expect(client.decr("countdown", 1, 10), 10L);
        expect(client.incr("absent", 1), -1L);
        System.out.println("incr");

        expect(client.append("new", " and last").get(), true);
        expect(client.append("absent", "last").get(), false);
        expect(client.get("new"), "first and last");
        System.out.println("append");

        expect(client.touch("key:2", 100).get(), true);
        expect(client.touch("absent", 100).get(), false);
        System.out.println("touch");

        expect(client.delete("key:3").get(), true);
        expect(client.delete("key:3").get(), false);
        System.out.println("delete");

        expect(Long.parseLong(client.getStats().get(address).get("get_hits")) >= values.size(), true);
        System.out.println("stats");

        expect(client.getVersions().get(address).startsWith("1.6."), true);
        System.out.println("version");

        expect(client.flush().get(), true);
        expect(client.getBulk(keys), Map.of());
        System.out.println("flush");
    }

    public static void main(String[] args) throws Exception {
        var address = new InetSocketAddress(args[0], Integer.parseInt(args[1]));
        boolean binary = args[2].equals("binary");
        var settings = new ConnectionFactoryBuilder();
        if (binary) {
            settings.setProtocol(ConnectionFactoryBuilder.Protocol.BINARY);
        } else {
            settings.setOpTimeout(30_000);
        }
        String user = System.getenv("LOGIN_USER");
        if (user != null) {
            var login = new PlainCallbackHandler(user, System.getenv("LOGIN_PASSWORD"));
            settings.setAuthDescriptor(new AuthDescriptor(new String[] {"PLAIN"}, login));
        }
        var client = new MemcachedClient(settings.build(), List.of(address));
        try {
            use(client, address, binary);
        } finally {
            client.shutdown();
        }
    }
}
