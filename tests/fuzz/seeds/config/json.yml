{"pools": {"a": {"placement": "go-zero", "backends": [{"address": "127.0.0.1", "weight": 50}]}}}
