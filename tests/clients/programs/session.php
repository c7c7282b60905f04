<?php
// Counts one visit in a session, or only reads it, and prints the count; or ends the session.
// usage: php session.php HOST PORT text|binary SESSION_ID visit|read|end

[, $host, $port, $mode, $id, $action] = $argv;
ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', "$host:$port");
if ($mode === 'text') {
    ini_set('memcached.sess_binary_protocol', 'Off');
}
if (getenv('LOGIN_USER')) {
    ini_set('memcached.sess_sasl_username', getenv('LOGIN_USER'));
    ini_set('memcached.sess_sasl_password', getenv('LOGIN_PASSWORD'));
}
// A failed write is only a warning.
set_error_handler(function ($level, $message) {
    fwrite(STDERR, "$message\n");
    exit(1);
});

session_id($id);
session_start() or exit(1);
if ($action === 'end') {
    session_destroy() or exit(1);
} else {
    if ($action === 'visit') {
        $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
    }
    session_write_close() or exit(1);
    echo $_SESSION['visits'], "\n";
}
