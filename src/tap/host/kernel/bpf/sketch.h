// Adding packets of a flow to the cells of a sketch. scheme.rs describes the sketch to this code.
#pragma once
#include "frame.h"

enum { KEY_WORDS = 10, MAX_DERIVED = 4, MAX_LANES = 32, MAX_PIECES = 384, MAX_D = 8, MAX_K = 4 };
// The lanes: the sample's, those that derive words, the buckets', and then the columns'.
enum { SAMPLE_LANE, DERIVED_LANES, BUCKET_LANES = DERIVED_LANES + MAX_DERIVED, COLUMN_LANES = BUCKET_LANES + MAX_D };

struct lane {
    // MurmurHash3's seed, or where the CRC of each byte starts in `numbers`.
    u32 seed;
    // The number of values, or 0 for all 32 bits.
    u32 range;
    // The shuffled table of a CRC with a range.
    u32 table, table_bits, added_bits;
};

// Some bits of a word, and their place in the value of a field.
struct piece {
    u32 mask;
    u8 word, from, to, ends_field;
};

struct scheme {
    // The cells of a family lie at `first_cell + block * cell_count`. With none it is not counted.
    u32 first_cell, cell_count;
    u32 fields, key_words, key_bytes, derived, piece_count;
    struct lane lanes[MAX_LANES];
    struct piece pieces[MAX_PIECES];
};

struct sketch {
    // What cells are counted modulo, and 2^64 modulo that.
    u64 modulus, wrap;
    u32 d, m, k, column_lanes, is_crc, has_src, has_dst, has_ports;
    struct scheme schemes[2];
};
const volatile struct sketch sketch = {};

// The coefficients of each column, and then the tables of the CRCs.
MAP(numbers, ARRAY, MMAPABLE, u32, u64, 1);
// Each is a plain sum. Whoever reads it reduces it.
MAP(cells, ARRAY, MMAPABLE, u32, u64, 1);

// More than the stack has room for.
struct work {
    // The key, and from KEY_WORDS on the hashes that go into the cells with it.
    u32 words[16];
    u32 scrambled[KEY_WORDS];
    u32 family;
    // For each slot of the flow's buckets: its first cell, and the packets times its coefficient.
    struct {
        u32 cell, weight;
    } terms[MAX_D * MAX_K];
};

INLINE u32 number(u32 index) {
    const u64 *found = element(&numbers, index);
    return found ? *found : 0;
}

INLINE u32 rotate(u32 word, int bits) {
    return word << bits | word >> (32 - bits);
}

INLINE u32 reduce(u64 value) {
    return value < sketch.modulus ? value : value % sketch.modulus;
}

INLINE const volatile struct scheme *scheme_of(const struct work *work) {
    u64 family = work->family;
    OPAQUE(family);
    return &sketch.schemes[family & 1];
}

INLINE u32 *put_address(u32 *word, const u64 *address, int is_ipv6) {
    if (is_ipv6) {
        *word++ = address[0] >> 32;
        *word++ = address[0];
        *word++ = address[1] >> 32;
    }
    *word++ = address[1];
    return word;
}

// Puts the key of `flow` in `work`, and gives the hash of it that checksums add up.
APART u64 make_key(struct work *work, const struct flow *flow) {
    if (!work || !flow)
        return 0;
    u32 *end = work->words;
    work->family = flow->rest >> IS_IPV6 & 1;
    if (sketch.has_src)
        end = put_address(end, flow->src, work->family);
    if (sketch.has_dst)
        end = put_address(end, flow->dst, work->family);
    if (sketch.has_ports) {
        end[0] = flow->rest;
        end[1] = (u8)(flow->rest >> PROTO);
    }
    u32 count = scheme_of(work)->key_words;
    u64 hash = (u64)count << 32;
    for (u32 n = 0; n < KEY_WORDS && n < count; n++) {
        work->scrambled[n] = rotate(work->words[n] * 0xcc9e2d51, 15) * 0x1b873593;
        hash = (hash ^ work->words[n]) * 0x9e3779b97f4a7c15;
        hash ^= hash >> 32;
    }
    for (int n = 0; n < 2; n++) {
        hash *= 0x9e3779b97f4a7c15;
        hash ^= hash >> 32;
    }
    return hash | 1;
}

// `crc`, after the low `bytes` bytes of `word`.
APART u32 crc_word(u32 crc, u32 word, u32 bytes, u32 by_byte) {
    for (int byte = 3; byte >= 0; byte--)
        if (byte < bytes)
            crc = crc << 8 ^ number(by_byte + (u8)(crc >> 24 ^ word >> 8 * byte));
    return crc;
}

APART u32 hash_key(const struct work *work, u32 lane_number) {
    if (!work)
        return 0;
    const volatile struct scheme *scheme = scheme_of(work);
    const volatile struct lane *lane = &scheme->lanes[lane_number % MAX_LANES];
    u32 count = scheme->key_words, range = lane->range;
    if (sketch.is_crc) {
        u32 crc = 0;
        for (u32 n = 0; n < KEY_WORDS && n < count; n++)
            crc = crc_word(crc, work->words[n], scheme->key_bytes - 4 * n, lane->seed);
        if (!range)
            return crc;
        u32 bits = lane->table_bits;
        return number(lane->table + (crc & ((1 << bits) - 1))) + (crc >> bits & ((1 << lane->added_bits) - 1));
    }
    u32 hash = lane->seed;
    for (u32 n = 0; n < KEY_WORDS && n < count; n++)
        hash = rotate(hash ^ work->scrambled[n], 13) * 5 + 0xe6546b64;
    hash ^= 4 * count;
    hash = (hash ^ hash >> 16) * 0x85ebca6b;
    hash = (hash ^ hash >> 13) * 0xc2b2ae35;
    hash ^= hash >> 16;
    return range ? (u64)hash * range >> 32 : hash;
}

// Adds `value`, by each term's weight, to one field of every slot.
APART int add_field(const struct work *work, u32 field, u32 value) {
    if (!work)
        return 0;
#pragma nounroll
    for (u32 n = 0; n < MAX_D * MAX_K && n < sketch.d * sketch.k; n++) {
        u64 *cell = element(&cells, work->terms[n].cell + field);
        if (!cell)
            return 0;
        // A sum that passes 2^64 gets back what it lost, which could make it pass once more.
        u64 term = (u64)work->terms[n].weight * value;
        if (__sync_fetch_and_add(cell, term) > ~term && __sync_fetch_and_add(cell, sketch.wrap) > ~sketch.wrap)
            __sync_fetch_and_add(cell, sketch.wrap);
    }
    return 0;
}

// Fills the terms of `work`.
APART int place(struct work *work, u32 block, u32 packets) {
    if (!work)
        return 0;
    const volatile struct scheme *scheme = scheme_of(work);
    u32 first = scheme->first_cell + block * scheme->cell_count, column = 0;
#pragma nounroll
    for (u32 array = 0; array < MAX_D && array < sketch.d; array++) {
        u32 bucket = array * sketch.m + hash_key(work, BUCKET_LANES + array);
        if (array < sketch.column_lanes)
            column = hash_key(work, COLUMN_LANES + array);
#pragma nounroll
        for (u32 slot = 0; slot < MAX_K && slot < sketch.k; slot++) {
            u32 n = (array * sketch.k + slot) % (MAX_D * MAX_K);
            work->terms[n].cell = first + (bucket * sketch.k + slot) * scheme->fields;
            work->terms[n].weight = reduce((u64)packets * number(column * sketch.k + slot));
        }
    }
    return 0;
}

// Adds `packets` packets of the key in `work` to the cells of `block`.
APART int add_to_cells(struct work *work, u32 block, u64 packets) {
    if (!work)
        return 0;
    const volatile struct scheme *scheme = scheme_of(work);
    for (u32 n = 0; n < MAX_DERIVED && n < scheme->derived; n++)
        work->words[KEY_WORDS + n] = hash_key(work, DERIVED_LANES + n);
    place(work, block, reduce(packets));
    add_field(work, 0, 1);
    u32 field = 1, value = 0;
#pragma nounroll
    for (u32 n = 0; n < MAX_PIECES && n < scheme->piece_count; n++) {
        const volatile struct piece *piece = &scheme->pieces[n];
        value |= (work->words[piece->word % 16] >> piece->from & piece->mask) << piece->to;
        if (piece->ends_field) {
            add_field(work, field++, value);
            value = 0;
        }
    }
    return 0;
}
