// usage: go run use_gomemcache.go HOST PORT
package main

import (
	"bytes"
	"fmt"
	"os"
	"reflect"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
)

func expect(actual, expected any) {
	if !reflect.DeepEqual(actual, expected) {
		panic(fmt.Sprintf("expected %v, got %v", expected, actual))
	}
}

func must[T any](result T, err error) T {
	expect(err, nil)
	return result
}

func main() {
	client := memcache.New(os.Args[1] + ":" + os.Args[2])
	client.Timeout = 30 * time.Second
	awkward := bytes.Repeat([]byte("\x00\r\nEND\r\n\xff"), 20000)

	expect(client.Set(&memcache.Item{Key: "large", Value: awkward}), nil)
	expect(must(client.Get("large")).Value, awkward)
	var keys []string
	for i := 0; i < 300; i++ {
		keys = append(keys, fmt.Sprint("key:", i))
		expect(client.Set(&memcache.Item{Key: keys[i], Value: []byte(keys[i]), Flags: uint32(i)}), nil)
	}
	fmt.Println("set")

	found := must(client.GetMulti(append([]string{"absent"}, keys...)))
	expect(len(found), len(keys))
	for i, key := range keys {
		expect(string(found[key].Value), key)
		expect(found[key].Flags, uint32(i))
	}
	fmt.Println("multi-get")

	expect(client.Add(&memcache.Item{Key: "new", Value: []byte("first")}), nil)
	expect(client.Add(&memcache.Item{Key: "new", Value: []byte("second")}), memcache.ErrNotStored)
	fmt.Println("add")

	item := found["key:1"]
	item.Value = []byte("first")
	expect(client.CompareAndSwap(item), nil)
	item.Value = []byte("second")
	expect(client.CompareAndSwap(item), memcache.ErrCASConflict)
	expect(string(must(client.Get("key:1")).Value), "first")
	fmt.Println("cas")

	expect(client.Set(&memcache.Item{Key: "counter", Value: []byte("40")}), nil)
	expect(must(client.Increment("counter", 5)), uint64(45))
	expect(must(client.Decrement("counter", 3)), uint64(42))
	fmt.Println("incr")

	expect(client.Touch("key:2", 100), nil)
	expect(client.Touch("absent", 100), memcache.ErrCacheMiss)
	fmt.Println("touch")

	expect(client.Delete("key:3"), nil)
	expect(client.Delete("key:3"), memcache.ErrCacheMiss)
	fmt.Println("delete")

	expect(client.FlushAll(), nil)
	expect(len(must(client.GetMulti(keys))), 0)
	fmt.Println("flush")
}
