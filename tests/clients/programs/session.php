<?php
// Counts one visit in a session, and prints the count; or ends the session.
// usage: php session.php HOST PORT SESSION_ID visit|end

ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', "$argv[1]:$argv[2]");
ini_set('memcached.sess_binary_protocol', 'Off');

session_id($argv[3]);
session_start() or exit(1);
if ($argv[4] === 'end') {
    session_destroy() or exit(1);
} else {
    $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
    session_write_close() or exit(1);
    echo $_SESSION['visits'], "\n";
}
