<?php
// usage: php php_clients.php MODE write|read SERVER=WEIGHT... < KEYS
// The memcached modes put the environment's KEY_PREFIX, if any, before each key.

class Sessions
{
    public function __construct(array $servers)
    {
        ini_set('session.save_handler', 'memcached');
        ini_set('session.save_path', implode(',', array_map(fn ($s) => "$s[0]:$s[1]", $servers)));
        ini_set('session.use_cookies', '0');
    }

    public function set(string $id, string $value): void
    {
        session_id($id);
        session_start();
        $_SESSION['value'] = $value;
        session_write_close();
    }

    public function get(string $id): ?string
    {
        session_id($id);
        session_start(['read_and_close' => true]);
        return $_SESSION['value'] ?? null;
    }
}

// Returns the host, the port and the weight. A socket has port 0.
function parse_server(string $entry): array
{
    [$address, $weight] = explode('=', $entry);
    [$host, $port] = explode(':', "$address:0");
    return [$host, (int) $port, (int) $weight];
}

function memcache(array $servers): Memcache
{
    $client = new Memcache();
    foreach ($servers as [$host, $port, $weight]) {
        $client->addServer($port ? $host : "unix://$host", $port, false, $weight, 30);
    }
    return $client;
}

function memcached(array $servers, array $options): Memcached
{
    $client = new Memcached();
    $client->setOptions($options);
    $client->setOption(Memcached::OPT_PREFIX_KEY, (string) getenv('KEY_PREFIX'));
    $client->addServers($servers);
    return $client;
}

[, $mode, $action] = $argv;
$servers = array_map('parse_server', array_slice($argv, 3));
$keys = file('php://stdin', FILE_IGNORE_NEW_LINES);
$client = match ($mode) {
    'memcache' => memcache($servers),
    'memcached' => memcached($servers, []),
    'memcached-consistent' =>
        memcached($servers, [Memcached::OPT_DISTRIBUTION => Memcached::DISTRIBUTION_CONSISTENT]),
    'memcached-ketama' => memcached($servers, [Memcached::OPT_LIBKETAMA_COMPATIBLE => true]),
    'sessions' => new Sessions($servers),
};
if ($action === 'write') {
    foreach ($keys as $key) {
        $client->set($key, $key);
    }
}
echo count(array_filter($keys, fn ($key) => $client->get($key) === $key)), "\n";
