<?php
// usage: php use_memcached.php HOST PORT text|binary

function expect($actual, $expected): void
{
    global $client;
    if ($actual !== $expected) {
        throw new Exception('expected ' . var_export($expected, true) . ', got ' . var_export($actual, true) .
            ', after ' . $client->getResultMessage());
    }
}

$binary = $argv[3] === 'binary';
$client = new Memcached();
if ($binary) {
    $client->setOption(Memcached::OPT_BINARY_PROTOCOL, true);
}
if (getenv('LOGIN_USER')) {
    $client->setSaslAuthData(getenv('LOGIN_USER'), getenv('LOGIN_PASSWORD'));
}
$client->addServer($argv[1], (int) $argv[2]);
$values = [];
for ($i = 0; $i < 300; $i++) {
    $key = $binary && $i % 10 === 9 ? "clé $i" : "key:$i";
    $values[$key] = ['number' => $i]; // serialized, which the item's flags record
}
$awkward = "\0\r\nEND\r\n" . random_bytes(200000);

expect($client->set('large', $awkward), true);
expect($client->get('large'), $awkward);
echo "set\n";

expect($client->setMulti($values), true);
echo "multi-set\n";

expect($client->getMulti(['absent', ...array_keys($values)]), $values);
echo "multi-get\n";

expect($client->add('new', 'first'), true);
expect($client->add('new', 'second'), false);
echo "add\n";

$token = $client->get('key:1', null, Memcached::GET_EXTENDED)['cas'];
expect($client->cas($token, 'key:1', 'first'), true);
expect($client->cas($token, 'key:1', 'second'), false);
expect($client->getResultCode(), Memcached::RES_DATA_EXISTS);
expect($client->get('key:1'), 'first');
echo "cas\n";

if ($binary) {
    expect($client->increment('counter', 1, 40), 40);
    expect($client->decrement('countdown', 1, 10), 10);
} else {
    $client->set('counter', 40);
}
expect($client->increment('counter', 5), 45);
expect($client->decrement('counter', 3), 42);
expect($client->increment('absent'), false);
echo "incr\n";

$client->setOption(Memcached::OPT_COMPRESSION, false); // or else this client refuses to append
expect($client->append('new', ' and last'), true);
expect($client->append('absent', 'last'), false);
expect($client->get('new'), 'first and last');
echo "append\n";

expect($client->touch('key:2', 100), true);
expect($client->touch('absent', 100), false);
echo "touch\n";

expect($client->delete('key:3'), true);
expect($client->delete('key:3'), false);
expect($client->getResultCode(), Memcached::RES_NOTFOUND);
echo "delete\n";

expect(current($client->getStats())['get_hits'] >= count($values), true);
echo "stats\n";

expect(str_starts_with(current($client->getVersion()), '1.6.'), true);
echo "version\n";

expect($client->flush(), true);
expect($client->getMulti(array_keys($values)), []);
echo "flush\n";
