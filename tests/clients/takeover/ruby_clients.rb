# usage: ruby ruby_clients.rb dalli|rails write|read SERVER=WEIGHT... < KEYS

require 'dalli'

mode, action, *entries = ARGV
servers = entries.map { |entry| entry.tr('=', ':') }
keys = $stdin.read.force_encoding('UTF-8').lines(chomp: true)
options = { namespace: 'app', socket_timeout: 30 }

if mode == 'rails'
  require 'active_support'
  require 'active_support/cache'
  cache = ActiveSupport::Cache.lookup_store(:mem_cache_store, *servers, options)
  write, read = cache.method(:write), cache.method(:read)
else
  client = Dalli::Client.new(servers, options)
  write, read = client.method(:set), client.method(:get)
end

keys.each { |key| write.call(key, key) } if action == 'write'
puts keys.count { |key| read.call(key) == key }
