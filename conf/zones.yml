# A copy of each key in each of three zones. Give every proxy this file, and its own zone:
#   chashd -c zones.yml --zone eu-1a
pools:
  main:
    listen: 127.0.0.1:22122
    copies: 3
    coordinate: true
    backends:
      - {address: "127.0.0.1:11211", zone: eu-1a}
      - {address: "127.0.0.1:11212", zone: eu-1a}
      - {address: "127.0.0.1:11213", zone: eu-1b}
      - {address: "127.0.0.1:11214", zone: eu-1b}
      - {address: "127.0.0.1:11215", zone: eu-1c}
      - {address: "127.0.0.1:11216", zone: eu-1c}
