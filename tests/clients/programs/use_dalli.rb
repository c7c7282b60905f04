# Tries one write in the binary protocol, and prints how that ends.
# usage: ruby use_dalli.rb HOST PORT
require 'dalli'

Dalli.logger.level = Logger::FATAL
begin
  Dalli::Client.new("#{ARGV[0]}:#{ARGV[1]}", socket_timeout: 600).set('key', 'value')
  puts 'stored'
rescue Dalli::DalliError
  puts 'refused'
end
