{"pools": {"\ud83d\ude00": {"warmup": "1d1h30m", "max_value": "64Mi", "listen": "/run/${USER}.sock",
  "backends": [{"address": "127.0.0.010", "name": '\ud83d'}, "0x7f.1"]}}}
