// usage: node node_clients.js memcached write|read SERVER=WEIGHT... < KEYS

const fs = require('fs');
const { promisify } = require('util');
const Memcached = require('memcached');

async function main() {
  const [, action, ...entries] = process.argv.slice(2);
  const weights = entries.map((entry) => entry.split('=')).map(([server, weight]) => [server, Number(weight)]);
  const client = new Memcached(Object.fromEntries(weights), { namespace: 'app:', timeout: 30000 });
  const [set, get] = [client.set, client.get].map((call) => promisify(call).bind(client));
  let hits = 0;
  for (const key of fs.readFileSync(0, 'utf8').split('\n').filter(Boolean)) {
    if (action === 'write') await set(key, key, 0);
    if ((await get(key)) === key) hits++;
  }
  console.log(hits);
  client.end();
}

main();
