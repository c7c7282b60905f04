# Expected owners come from Python's binascii.crc_hqx and the rules in docs/placement.md.
pools:
  main:
    listen: 127.0.0.1:22122
    placement: slots
    backends:
      - {address: "127.0.0.1:21300", name: "A", slots: "0-5460"}
      - {address: "127.0.0.1:21301", name: "B", slots: "5461-10922"}
      - {address: "127.0.0.1:21302", name: "C", slots: "10923-16383"}
      - {address: "127.0.0.1:21303", name: "D"}
