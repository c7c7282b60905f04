# Takes over from clients that use libmemcached's weighted ketama, and moves no key.
# Spell each address exactly as the clients do, and give no names: the address is what is hashed.
pools:
  main:
    listen: 127.0.0.1:22122
    placement: ketama
    backends:
      - {address: "127.0.0.1:11211", weight: 2}
      - {address: "127.0.0.1:11212", weight: 1}
      - {address: "127.0.0.1:11213", weight: 1}
