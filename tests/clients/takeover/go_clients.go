// usage: go_clients gomemcache|groupcache write|read SERVER=WEIGHT... < KEYS
package main

import (
	"bufio"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/golang/groupcache/consistenthash"
)

func connect(servers ...string) *memcache.Client {
	client := memcache.New(servers...)
	client.Timeout = 30 * time.Second
	return client
}

// Returns a function that gives the client for a key.
func picker(mode string, servers []string) func(string) *memcache.Client {
	if mode == "gomemcache" {
		client := connect(servers...)
		return func(string) *memcache.Client { return client }
	}
	ring := consistenthash.New(50, nil)
	ring.Add(servers...)
	clients := map[string]*memcache.Client{}
	for _, server := range servers {
		clients[server] = connect(server)
	}
	return func(key string) *memcache.Client { return clients[ring.Get(key)] }
}

func main() {
	var servers []string
	for _, entry := range os.Args[3:] {
		server, weight, _ := strings.Cut(entry, "=")
		for repeats, _ := strconv.Atoi(weight); repeats > 0; repeats-- {
			servers = append(servers, server)
		}
	}
	pick, hits := picker(os.Args[1], servers), 0
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		key := lines.Text()
		if os.Args[2] == "write" {
			if err := pick(key).Set(&memcache.Item{Key: key, Value: []byte(key)}); err != nil {
				panic(err)
			}
		}
		if item, err := pick(key).Get(key); err == nil && string(item.Value) == key {
			hits++
		}
	}
	fmt.Println(hits)
}
