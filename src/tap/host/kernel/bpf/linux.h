// SPDX-License-Identifier: Apache-2.0 OR MIT OR GPL-2.0-only
// The few parts of Linux's eBPF interface that the programs use. With no system header, the objects
// come out the same wherever they are built.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
// The verifier checks such a function once, and not once for each way to reach it. It must then
// test its pointers, and return a number.
#define APART __attribute__((noinline))
// Reads what another CPU may be writing.
#define FRESH(place) (*(volatile typeof(place) *)&(place))
// Hides what the compiler knows of a value, so that it keeps a test that the verifier needs.
#define OPAQUE(value) asm volatile("" : "+r"(value))

enum { HASH = 1, ARRAY = 2, ARRAY_PER_CPU = 6 };
enum { MMAPABLE = 1 << 10 };

// The loader sets the number of entries where that is 1 here.
#define MAP(name, kind, flags, key_type, value_type, entries) \
    struct {                                                  \
        int (*type)[kind];                                    \
        int (*map_flags)[flags];                              \
        key_type *key;                                        \
        value_type *value;                                    \
        int (*max_entries)[entries];                          \
    } name SECTION(".maps")

struct __sk_buff {
    u32 len, pkt_type, mark, queue_mapping, protocol, vlan_present, unused_24[3];
    u32 ingress_ifindex, ifindex, unused_44[8];
    u32 data, data_end, unused_84[20];
    u32 gso_segs, unused_168[2];
    u32 gso_size;
};

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static long (*const map_update)(void *map, const void *key, const void *value, u64 flags) = (void *)2;
static u32 (*const this_cpu)(void) = (void *)8;
static long (*const skb_store)(void *skb, u32 at, const void *from, u32 size, u64 flags) = (void *)9;
static long (*const skb_load)(const void *skb, u32 at, void *to, u32 size) = (void *)26;
static long (*const kernel_load)(void *to, u32 size, const void *from) = (void *)113;
static long (*const repeat)(u32 times, void *step, void *context, u64 flags) = (void *)181;

INLINE void *element(void *array, u32 index) {
    return map_lookup(array, &index);
}

#define be16(at) __builtin_bswap16(*(const u16 *)(at))
#define be32(at) __builtin_bswap32(*(const u32 *)(at))
#define be64(at) __builtin_bswap64(*(const u64 *)(at))
