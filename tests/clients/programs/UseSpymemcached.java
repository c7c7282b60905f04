// usage: java -cp spymemcached.jar UseSpymemcached.java HOST PORT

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

class UseSpymemcached {
    static void expect(Object actual, Object expected) {
        if (!Objects.deepEquals(actual, expected)) {
            throw new AssertionError("expected " + expected + ", got " + actual);
        }
    }

    static void use(MemcachedClient client, InetSocketAddress address) throws Exception {
        String awkward = "\0\r\nEND\r\n".repeat(1000);
        expect(client.set("large", 0, awkward).get(), true);
        expect(client.get("large"), awkward);
        System.out.println("set");

        // The client pipelines whatever is not waited for.
        Map<String, Object> values = new HashMap<>();
        List<Future<Boolean>> writes = new ArrayList<>();
        for (int i = 0; i < 300; i++) {
            values.put("key:" + i, i);
            writes.add(client.set("key:" + i, 0, i));
        }
        for (Future<Boolean> write : writes) {
            expect(write.get(), true);
        }
        System.out.println("multi-set");

        List<String> keys = new ArrayList<>(values.keySet());
        keys.add("absent");
        expect(client.getBulk(keys), values);
        System.out.println("multi-get");

        long token = client.gets("key:1").getCas();
        expect(client.cas("key:1", token, "first"), CASResponse.OK);
        expect(client.cas("key:1", token, "second"), CASResponse.EXISTS);
        expect(client.get("key:1"), "first");
        System.out.println("cas");

        expect(client.incr("counter", 1, 40), 40L);
        expect(client.incr("counter", 5), 45L);
        expect(client.decr("counter", 3), 42L);
        System.out.println("incr");

        expect(client.touch("key:2", 100).get(), true);
        expect(client.touch("absent", 100).get(), false);
        System.out.println("touch");

        expect(client.delete("key:3").get(), true);
        expect(client.delete("key:3").get(), false);
        System.out.println("delete");

        expect(Long.parseLong(client.getStats().get(address).get("get_hits")) >= values.size(), true);
        expect(client.getVersions().get(address).startsWith("1.6."), true);
        System.out.println("stats");

        expect(client.flush().get(), true);
        expect(client.getBulk(keys), Map.of());
        System.out.println("flush");
    }

    public static void main(String[] args) throws Exception {
        var address = new InetSocketAddress(args[0], Integer.parseInt(args[1]));
        var settings = new ConnectionFactoryBuilder().setOpTimeout(30_000).build();
        var client = new MemcachedClient(settings, List.of(address));
        try {
            use(client, address);
        } finally {
            client.shutdown();
        }
    }
}
