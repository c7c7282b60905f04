// usage: node use_memjs.js HOST PORT
const { deepStrictEqual: expect } = require('assert');
const { promisify } = require('util');
const memjs = require('memjs');

const address = `${process.argv[2]}:${process.argv[3]}`;
const { LOGIN_USER: username, LOGIN_PASSWORD: password } = process.env;
const client = memjs.Client.create(address, { username, password });
const get = async (key) => (await client.get(key)).value?.toString() ?? null;

async function main() {
  const keys = Array.from({ length: 300 }, (_, i) => (i % 10 === 9 ? `clé ${i}` : `key:${i}`));
  const awkward = '\0\r\nEND\r\n'.repeat(20000);

  expect(await client.set('large', awkward), true);
  expect(await get('large'), awkward);
  console.log('set');

  // This client has no calls for many keys, but pipelines whatever is not waited for.
  expect(await Promise.all(keys.map((key) => client.set(key, `of ${key}`))), keys.map(() => true));
  console.log('multi-set');

  expect(await Promise.all(['absent', ...keys].map(get)), [null, ...keys.map((key) => `of ${key}`)]);
  console.log('multi-get');

  expect(await client.add('new key', 'first'), true);
  expect(await client.add('new key', 'second'), false);
  console.log('add');

  expect((await client.increment('counter', 1, { initial: 40 })).value, 40);
  expect((await client.increment('counter', 5)).value, 45);
  expect((await client.decrement('counter', 3, {})).value, 42);
  expect((await client.decrement('countdown', 1, { initial: 10 })).value, 10);
  console.log('incr');

  expect(await client.append('new key', ' and last'), true);
  expect(await get('new key'), 'first and last');
  console.log('append');

  expect(await client.touch('key:2', 100), true);
  expect(await client.touch('absent', 100), false);
  console.log('touch');

  expect(await client.delete('key:3'), true);
  expect(await client.delete('key:3'), false);
  expect(await get('key:3'), null);
  console.log('delete');

  const stats = await promisify((done) => client.stats((error, _, result) => done(error, result)))();
  expect(Number(stats.get_hits) >= keys.length, true);
  console.log('stats');

  expect(await client.flush(), { [address]: true });
  expect(await Promise.all(keys.map(get)), keys.map(() => null));
  console.log('flush');
}

// Node.js exits when nothing is left to wait for, even if a call was never answered.
process.exitCode = 1;
main().then(() => {
  process.exitCode = 0;
  client.quit();
});
