apiVersion: v2
name: chashd
description: memcached behind chashd, a proxy that finds its pods by DNS and keeps the cache warm as it grows
type: application
version: 1.0.0
appVersion: "1.0.0"
# The sleep action of a preStop hook is on by default from 1.30.
kubeVersion: ">=1.30.0-0"
keywords: [memcached, proxy, cache]
