# usage: ruby use_dalli.rb HOST PORT binary|meta
require 'dalli'
require 'logger'

def expect(actual, expected)
  raise "expected #{expected.inspect}, got #{actual.inspect}" unless actual == expected
end

Dalli.logger = Logger.new($stderr)
meta = ARGV[2] == 'meta'
options = meta ? { protocol: :meta, socket_timeout: 30, compress: false } : {}
options.update(username: ENV['LOGIN_USER'], password: ENV['LOGIN_PASSWORD']) if ENV['LOGIN_USER']
client = Dalli::Client.new("#{ARGV[0]}:#{ARGV[1]}", options)

# In the meta protocol, Dalli sends a key that is not plain ASCII as base64.
values = (0...300).to_h { |i| [i % 10 == 9 ? "clé #{i}" : "key:#{i}", "value #{i}"] }
# This key has no form in the text or the meta protocol: its base64 is too long.
long_key = meta ? 'long' : 'a long key, ' * 20
values[long_key] = 'long'
values["#{long_key.chop}!"] = 'differs in the last byte'
# In the meta protocol, Dalli 3.2.8 takes the first CRLF for the end of the value, with any server.
awkward = (meta ? "\0\nEND\n" : "\0\r\nEND\r\n").b + Random.new(1).bytes(200_000).delete("\r")

client.set('large', awkward)
expect(client.get('large'), awkward)
puts 'set'

client.multi { values.each { |key, value| client.set(key, value) } }
puts 'multi-set'

# Some versions return the keys as bytes.
expect(client.get_multi('absent', *values.keys).transform_keys(&:b), values.transform_keys(&:b))
puts 'multi-get'

expect(!client.add('new key', 'first', 0, raw: true), false)
expect(client.add('new key', 'second'), false)
puts 'add'

['key:1', long_key].each do |key|
  _, token = client.get_cas(key)
  next_token = client.set_cas(key, 'first', token)
  expect(client.set_cas(key, 'second', token), false)
  expect(client.get_cas(key), ['first', next_token])
end
puts 'cas'

expect(client.incr('counter', 1, 0, 40), 40)
expect(client.incr('counter', 5), 45)
expect(client.decr('counter', 3), 42)
expect(client.decr('countdown', 1, 0, 10), 10)
expect(client.incr('absent', 1), nil)
puts 'incr'

expect(client.append('new key', ' and last'), true)
expect(client.append('absent', 'last'), false)
expect(client.get('new key', raw: true), 'first and last')
puts 'append'

expect(client.touch('key:2', 100), true)
expect(client.touch('absent', 100), nil)
expect(client.gat(long_key, 100), 'first')
puts 'touch'

['key:3', long_key].each do |key|
  expect(client.delete(key), true)
  expect(!client.delete(key), true)
  expect(client.get(key), nil)
end
puts 'delete'

expect(client.stats.values.first['get_hits'].to_i >= values.size, true)
puts 'stats'

expect(client.version.values.first.start_with?('1.6.'), true)
puts 'version'

expect(client.flush_all, [true])
expect(client.get_multi(values.keys), {})
puts 'flush'
