# usage: ruby use_dalli_meta.rb HOST PORT
require 'dalli'

def expect(actual, expected)
  raise "expected #{expected.inspect}, got #{actual.inspect}" unless actual == expected
end

client = Dalli::Client.new("#{ARGV[0]}:#{ARGV[1]}", protocol: :meta, socket_timeout: 30, compress: false)
# Dalli sends a key that is not plain ASCII as base64.
values = (0...300).to_h { |i| [i % 10 == 9 ? "clé #{i}" : "key:#{i}", "value #{i}"] }
# No CRLF: Dalli 3.2.8 takes the first one for the end of the value, with any server.
awkward = "\0\nEND\n\xff".b * 20_000

client.set('large', awkward)
expect(client.get('large'), awkward)
puts 'set'

client.quiet { values.each { |key, value| client.set(key, value) } }
puts 'multi-set'

expect(client.get_multi('absent', *values.keys), values)
puts 'multi-get'

_, token = client.get_cas('key:1')
expect(!client.set_cas('key:1', 'first', token), false)
expect(client.set_cas('key:1', 'second', token), false)
expect(client.get('key:1'), 'first')
puts 'cas'

expect(client.incr('counter', 1, 0, 40), 40)
expect(client.incr('counter', 5), 45)
expect(client.decr('counter', 3), 42)
expect(client.incr('absent', 1), nil)
puts 'incr'

expect(client.touch('key:2', 100), true)
expect(client.touch('absent', 100), nil)
puts 'touch'

expect(client.delete('key:3'), true)
expect(client.delete('key:3'), false)
expect(client.get('key:3'), nil)
puts 'delete'

expect(client.stats.values.first['get_hits'].to_i >= values.size, true)
puts 'stats'

expect(client.flush_all, [true])
expect(client.get_multi(values.keys), {})
puts 'flush'
