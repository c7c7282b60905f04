# usage: perl use_fast.pl HOST PORT
use v5.36;
use Cache::Memcached::Fast;

sub expect ($actual, $expected) {
    return if defined $actual && $actual eq $expected;
    die 'line ', (caller)[2], ": expected '$expected', got '", $actual // 'undef', "'\n";
}

my $client = Cache::Memcached::Fast->new(
    { servers => ["$ARGV[0]:$ARGV[1]"], connect_timeout => 30, io_timeout => 30 });
my @keys = map {"key:$_"} 0 .. 299;
my $awkward = "\0\r\nEND\r\n\xff" x 20_000;

expect($client->set('large', $awkward), 1);
expect($client->get('large'), $awkward);
say 'set';

my @stored = $client->set_multi(map { [ $_, "value of $_" ] } @keys);
expect(scalar(grep {$_} @stored), 300);
say 'multi-set';

# This client relies on the values coming in the order of their keys.
my $found = $client->get_multi('absent', @keys);
expect(scalar(keys %$found), 300);
expect($found->{$_}, "value of $_") for @keys;
say 'multi-get';

expect($client->add('new', 'first'), 1);
expect(!$client->add('new', 'second'), 1);
say 'add';

my ($token) = @{ $client->gets('key:1') };
expect($client->cas('key:1', $token, 'first'), 1);
expect(!$client->cas('key:1', $token, 'second'), 1);
expect($client->get('key:1'), 'first');
say 'cas';

$client->set('counter', 40);
expect($client->incr('counter', 5), 45);
expect($client->decr('counter', 3), 42);
say 'incr';

expect($client->append('new', ' and last'), 1);
expect(!$client->append('absent', 'last'), 1);
expect($client->get('new'), 'first and last');
say 'append';

expect($client->touch('key:2', 100), 1);
expect(!$client->touch('absent', 100), 1);
say 'touch';

expect($client->delete('key:3'), 1);
expect(!$client->delete('key:3'), 1);
say 'delete';

expect(substr($client->server_versions->{"$ARGV[0]:$ARGV[1]"}, 0, 4), '1.6.');
say 'version';

expect($client->flush_all->{"$ARGV[0]:$ARGV[1]"}, 1);
expect(scalar(keys %{ $client->get_multi(@keys) }), 0);
say 'flush';
