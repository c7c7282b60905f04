# Reads all keys at once, of which the first fails.
# Then prints the first word of the others' values, backwards.
# usage: ruby failed_read.rb HOST PORT binary KEY...
require 'dalli'

host, port, _, *keys = ARGV
client = Dalli::Client.new("#{host}:#{port}")
client.get_multi(keys)
keys.drop(1).reverse_each { |key| puts client.get(key).split.first }
