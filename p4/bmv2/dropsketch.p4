/* dropsketch: counts packets into a linear sketch, from which lost flows can be listed.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: bmv2
 *   families: [ipv4, ipv6]
 *   key: five_tuple
 *   sketch: {d: 3, m: 26, k: 2, L: 10, p: 2147483647, seed: 1, check_bits: 16,
 *            hash: murmur3, coefficients: primes, columns: per_flow}
 *
 * Include this file after <v1model.p4>. Fill in a ds_flow_t for each packet, then apply
 *   DropsketchProbe at the start of the ingress control,
 *   DropsketchIngress after it, and
 *   DropsketchEgress at the end of the egress control.
 * All other names that begin with ds_, Ds or DS_ are internal.
 */

#ifndef DROPSKETCH_P4
#define DROPSKETCH_P4

// What the sketch needs to know of a packet. Only the addresses of its own version are read.
struct ds_flow_t {
    bit<8>   version;  // 4 or 6. With any other value the packet is not counted.
    bit<8>   proto;    // after any IPv6 extension headers
    bit<32>  ports;    // source ++ destination of unfragmented TCP, UDP and SCTP; otherwise 0
    bit<32>  ipv4_src;
    bit<32>  ipv4_dst;
    bit<128> ipv6_src;
    bit<128> ipv6_dst;
}

// The prime modulus of every cell.
#define DS_P 32w2147483647

// Adds x to a cell modulo p, without a division. Both are below p, and gap is p - x.
#define DS_ADD(cell, x, gap) if (cell >= gap) cell = cell - (gap); else cell = cell + x

// The colour is this bit of the IPv4 type of service or the IPv6 traffic class.
#define DS_COLOUR 2:2

// How a tap picks a packet's bank. In any other mode it is bank 0.
#define DS_MARK   1  // the tap's own colour, which it writes into the packet
#define DS_FOLLOW 2  // the colour that the packet carries

// What the control plane has set for a tap.
struct ds_tap_t {
    bit<16> index;
    bit<8>  mode;
    bit<8>  colour;
    bit<8>  clear;
    bit<16> sample0;
    bit<16> sample1;
}

// A key and its check hash, cut into numbers below p.
struct ds_limbs_t {
    bit<32> id0;
    bit<32> id1;
    bit<32> id2;
    bit<32> id3;
    bit<32> id4;
    bit<32> id5;
    bit<32> id6;
    bit<32> id7;
    bit<32> id8;
    bit<32> id9;
    bit<32> id10;
}

// A flow's limbs and hashes.
struct ds_key_t {
    ds_limbs_t limbs;
    bit<16>    sample;
    bit<32>    bucket0;
    bit<32>    bucket1;
    bit<32>    bucket2;
    bit<32>    column0;
}

typedef bit<32> ds_index_t;

// Where in the registers a packet is counted.
struct ds_bank_t {
    bool       exists;
    ds_index_t total;     // the packet total
    ds_index_t base;      // the first bucket
    bit<16>    left_out;  // not 0 for a flow outside the sample
}

// A flow's bucket in each array, and the numbers of its coefficients.
struct ds_place_t {
    ds_index_t bucket0;
    ds_index_t bucket1;
    ds_index_t bucket2;
    bit<16>    column0_slot0;
    bit<16>    column0_slot1;
}

// What a packet adds to one cell, in the form that DS_ADD takes.
struct ds_term_t {
    bit<32> x;
    bit<32> gap;
}

// What it adds to one slot: its coefficient, and that times each limb.
struct ds_slot_t {
    ds_term_t count;
    ds_term_t id0;
    ds_term_t id1;
    ds_term_t id2;
    ds_term_t id3;
    ds_term_t id4;
    ds_term_t id5;
    ds_term_t id6;
    ds_term_t id7;
    ds_term_t id8;
    ds_term_t id9;
    ds_term_t id10;
}

// What it adds to its buckets.
struct ds_terms_t {
    ds_slot_t  column0_slot0;
    ds_slot_t  column0_slot1;
}

// For each of 8 taps and its two banks: the IPv4 and IPv6 packet totals, and each sketch.
// A probe reads 32 cells from any index, so that many spare ones follow. They stay 0.
// After the totals, each tap counts the packets that came to be marked with the bit already set.
#define DS_PREMARKED 32
#define DS_TOTALS 40
#define DS_IPV4_CELLS 12480
#define DS_IPV6_CELLS 29952
register<bit<48>>(DS_TOTALS + 32) ds_totals;
register<bit<32>>(DS_IPV4_CELLS + 32) ds_ipv4_cells;
register<bit<32>>(DS_IPV6_CELLS + 32) ds_ipv6_cells;

// The steps of MurmurHash3 (x86, 32 bits). A word is scrambled once for all the hashes.
#define DS_ROTATE(x, n) ((x) << n | (x) >> (32 - n))
#define DS_SCRAMBLE(word) (DS_ROTATE((word) * 0xcc9e2d51, 15) * 0x1b873593)
#define DS_MIX(h) (DS_ROTATE(h, 13) * 5 + 0xe6546b64)
#define DS_FINISH(h) \
    h = (h ^ h >> 16) * 0x85ebca6b; \
    h = (h ^ h >> 13) * 0xc2b2ae35; \
    h = h ^ h >> 16

#include "dropsketch_tables.p4"

// Hashes the 104-bit IPv4 key, and cuts it into 4 limbs.
control DsIpv4Key(in ds_flow_t flow, out ds_key_t key) {
    bit<16> check;  // fills the spare bits of the limbs

    bit<32> word0;
    bit<32> word1;
    bit<32> word2;
    bit<32> word3;
    bit<32> check_hash;
    bit<32> sample_hash;
    bit<32> bucket0_hash;
    bit<32> bucket1_hash;
    bit<32> bucket2_hash;
    bit<32> column0_hash;

    // This is an action of its own so that p4c cannot fold the rounds into one enormous expression.
    action start_hashes() {
        word0 = DS_SCRAMBLE(flow.ipv4_src);
        word1 = DS_SCRAMBLE(flow.ipv4_dst);
        word2 = DS_SCRAMBLE(flow.ports);
        word3 = DS_SCRAMBLE((bit<32>) flow.proto);
        check_hash = 0x910a2dec;
        sample_hash = 0xbeeb8da1;
        bucket0_hash = 0xf893a2ee;
        bucket1_hash = 0x71c18690;
        bucket2_hash = 0x71bb54d8;
        column0_hash = 0xc34d0bff;
    }

#define DS_IPV4_MURMUR(h) \
    h = h ^ word0; \
    h = DS_MIX(h) ^ word1; \
    h = DS_MIX(h) ^ word2; \
    h = DS_MIX(h) ^ word3; \
    h = DS_MIX(h) ^ 16; \
    DS_FINISH(h)

    action finish_hashes() {
        DS_IPV4_MURMUR(check_hash);
        DS_IPV4_MURMUR(sample_hash);
        DS_IPV4_MURMUR(bucket0_hash);
        DS_IPV4_MURMUR(bucket1_hash);
        DS_IPV4_MURMUR(bucket2_hash);
        DS_IPV4_MURMUR(column0_hash);
        check = check_hash[15:0];
        key.sample = sample_hash[15:0];
        key.bucket0 = bucket0_hash;
        key.bucket1 = bucket1_hash;
        key.bucket2 = bucket2_hash;
        key.column0 = column0_hash;
    }

    action cut() {
        key.limbs.id0 = flow.ipv4_src & 0x3fffffff;
        key.limbs.id1 = flow.ipv4_dst & 0x3fffffff;
        key.limbs.id2 = flow.ports & 0x3fffffff;
        key.limbs.id4 = 0;
        key.limbs.id5 = 0;
        key.limbs.id6 = 0;
        key.limbs.id7 = 0;
        key.limbs.id8 = 0;
        key.limbs.id9 = 0;
        key.limbs.id10 = 0;
    }

    action join3() {
        key.limbs.id3 = (
            2w0 ++
            check ++
            flow.proto ++
            flow.ports[31:30] ++
            flow.ipv4_dst[31:30] ++
            flow.ipv4_src[31:30]
        );
    }

    apply {
        start_hashes();
        finish_hashes();
        cut();
        join3();
    }
}

// Hashes the 296-bit IPv6 key, and cuts it into 11 limbs.
control DsIpv6Key(in ds_flow_t flow, out ds_key_t key) {
    bit<32> check;  // fills the spare bits of the limbs

    bit<32> word0;
    bit<32> word1;
    bit<32> word2;
    bit<32> word3;
    bit<32> word4;
    bit<32> word5;
    bit<32> word6;
    bit<32> word7;
    bit<32> word8;
    bit<32> word9;
    bit<32> check_hash;
    bit<32> sample_hash;
    bit<32> bucket0_hash;
    bit<32> bucket1_hash;
    bit<32> bucket2_hash;
    bit<32> column0_hash;

    // This is an action of its own so that p4c cannot fold the rounds into one enormous expression.
    action start_hashes() {
        word0 = DS_SCRAMBLE(flow.ipv6_src[127:96]);
        word1 = DS_SCRAMBLE(flow.ipv6_src[95:64]);
        word2 = DS_SCRAMBLE(flow.ipv6_src[63:32]);
        word3 = DS_SCRAMBLE(flow.ipv6_src[31:0]);
        word4 = DS_SCRAMBLE(flow.ipv6_dst[127:96]);
        word5 = DS_SCRAMBLE(flow.ipv6_dst[95:64]);
        word6 = DS_SCRAMBLE(flow.ipv6_dst[63:32]);
        word7 = DS_SCRAMBLE(flow.ipv6_dst[31:0]);
        word8 = DS_SCRAMBLE(flow.ports);
        word9 = DS_SCRAMBLE((bit<32>) flow.proto);
        check_hash = 0x910a2dec;
        sample_hash = 0xbeeb8da1;
        bucket0_hash = 0xf893a2ee;
        bucket1_hash = 0x71c18690;
        bucket2_hash = 0x71bb54d8;
        column0_hash = 0xc34d0bff;
    }

#define DS_IPV6_MURMUR(h) \
    h = h ^ word0; \
    h = DS_MIX(h) ^ word1; \
    h = DS_MIX(h) ^ word2; \
    h = DS_MIX(h) ^ word3; \
    h = DS_MIX(h) ^ word4; \
    h = DS_MIX(h) ^ word5; \
    h = DS_MIX(h) ^ word6; \
    h = DS_MIX(h) ^ word7; \
    h = DS_MIX(h) ^ word8; \
    h = DS_MIX(h) ^ word9; \
    h = DS_MIX(h) ^ 40; \
    DS_FINISH(h)

    action finish_hashes() {
        DS_IPV6_MURMUR(check_hash);
        DS_IPV6_MURMUR(sample_hash);
        DS_IPV6_MURMUR(bucket0_hash);
        DS_IPV6_MURMUR(bucket1_hash);
        DS_IPV6_MURMUR(bucket2_hash);
        DS_IPV6_MURMUR(column0_hash);
        check = check_hash;
        key.sample = sample_hash[15:0];
        key.bucket0 = bucket0_hash;
        key.bucket1 = bucket1_hash;
        key.bucket2 = bucket2_hash;
        key.column0 = column0_hash;
    }

    action cut() {
        key.limbs.id0 = flow.ipv6_src[127:96] & 0x3fffffff;
        key.limbs.id1 = flow.ipv6_src[95:64] & 0x3fffffff;
        key.limbs.id2 = flow.ipv6_src[63:32] & 0x3fffffff;
        key.limbs.id3 = flow.ipv6_src[31:0] & 0x3fffffff;
        key.limbs.id4 = flow.ipv6_dst[127:96] & 0x3fffffff;
        key.limbs.id5 = flow.ipv6_dst[95:64] & 0x3fffffff;
        key.limbs.id6 = flow.ipv6_dst[63:32] & 0x3fffffff;
        key.limbs.id7 = flow.ipv6_dst[31:0] & 0x3fffffff;
        key.limbs.id8 = flow.ports & 0x3fffffff;
    }

    action join9() {
        key.limbs.id9 = (
            2w0 ++
            check[3:0] ++
            flow.proto ++
            flow.ports[31:30] ++
            flow.ipv6_dst[31:30] ++
            flow.ipv6_dst[63:62] ++
            flow.ipv6_dst[95:94] ++
            flow.ipv6_dst[127:126] ++
            flow.ipv6_src[31:30] ++
            flow.ipv6_src[63:62] ++
            flow.ipv6_src[95:94] ++
            flow.ipv6_src[127:126]
        );
    }

    action join10() {
        key.limbs.id10 = (
            4w0 ++
            check[31:4]
        );
    }

    apply {
        start_hashes();
        finish_hashes();
        cut();
        join9();
        join10();
    }
}

// Picks the bank, and finds it in the registers that all taps share.
control DsBank(in ds_tap_t tap, in bit<8> version, in bit<1> colour, in bit<16> sample,
               out ds_bank_t bank) {
    action bank0(ds_index_t total, ds_index_t base) {
        bank = { true, total, base, sample & tap.sample0 };
    }

    action bank1(ds_index_t total, ds_index_t base) {
        bank = { true, total, base, sample & tap.sample1 };
    }

    action no_bank() {
        bank = { false, 0, 0, 0 };
    }

    table banks {
        key = {
            tap.index  : ternary;
            version    : ternary;
            tap.mode   : ternary;
            tap.colour : ternary;
            colour     : ternary;
        }
        actions = { bank0; bank1; no_bank; }
        const default_action = no_bank();
        const entries = {
            (0, 4, DS_MARK,   1, _) : bank1(2, 78);
            (0, 4, DS_FOLLOW, _, 1) : bank1(2, 78);
            (0, 4, _,         _, _) : bank0(0, 0);
            (0, 6, DS_MARK,   1, _) : bank1(3, 78);
            (0, 6, DS_FOLLOW, _, 1) : bank1(3, 78);
            (0, 6, _,         _, _) : bank0(1, 0);
            (1, 4, DS_MARK,   1, _) : bank1(6, 234);
            (1, 4, DS_FOLLOW, _, 1) : bank1(6, 234);
            (1, 4, _,         _, _) : bank0(4, 156);
            (1, 6, DS_MARK,   1, _) : bank1(7, 234);
            (1, 6, DS_FOLLOW, _, 1) : bank1(7, 234);
            (1, 6, _,         _, _) : bank0(5, 156);
            (2, 4, DS_MARK,   1, _) : bank1(10, 390);
            (2, 4, DS_FOLLOW, _, 1) : bank1(10, 390);
            (2, 4, _,         _, _) : bank0(8, 312);
            (2, 6, DS_MARK,   1, _) : bank1(11, 390);
            (2, 6, DS_FOLLOW, _, 1) : bank1(11, 390);
            (2, 6, _,         _, _) : bank0(9, 312);
            (3, 4, DS_MARK,   1, _) : bank1(14, 546);
            (3, 4, DS_FOLLOW, _, 1) : bank1(14, 546);
            (3, 4, _,         _, _) : bank0(12, 468);
            (3, 6, DS_MARK,   1, _) : bank1(15, 546);
            (3, 6, DS_FOLLOW, _, 1) : bank1(15, 546);
            (3, 6, _,         _, _) : bank0(13, 468);
            (4, 4, DS_MARK,   1, _) : bank1(18, 702);
            (4, 4, DS_FOLLOW, _, 1) : bank1(18, 702);
            (4, 4, _,         _, _) : bank0(16, 624);
            (4, 6, DS_MARK,   1, _) : bank1(19, 702);
            (4, 6, DS_FOLLOW, _, 1) : bank1(19, 702);
            (4, 6, _,         _, _) : bank0(17, 624);
            (5, 4, DS_MARK,   1, _) : bank1(22, 858);
            (5, 4, DS_FOLLOW, _, 1) : bank1(22, 858);
            (5, 4, _,         _, _) : bank0(20, 780);
            (5, 6, DS_MARK,   1, _) : bank1(23, 858);
            (5, 6, DS_FOLLOW, _, 1) : bank1(23, 858);
            (5, 6, _,         _, _) : bank0(21, 780);
            (6, 4, DS_MARK,   1, _) : bank1(26, 1014);
            (6, 4, DS_FOLLOW, _, 1) : bank1(26, 1014);
            (6, 4, _,         _, _) : bank0(24, 936);
            (6, 6, DS_MARK,   1, _) : bank1(27, 1014);
            (6, 6, DS_FOLLOW, _, 1) : bank1(27, 1014);
            (6, 6, _,         _, _) : bank0(25, 936);
            (7, 4, DS_MARK,   1, _) : bank1(30, 1170);
            (7, 4, DS_FOLLOW, _, 1) : bank1(30, 1170);
            (7, 4, _,         _, _) : bank0(28, 1092);
            (7, 6, DS_MARK,   1, _) : bank1(31, 1170);
            (7, 6, DS_FOLLOW, _, 1) : bank1(31, 1170);
            (7, 6, _,         _, _) : bank0(29, 1092);
        }
    }

    apply {
        banks.apply();
    }
}

// Works out what the packet adds to each cell of its buckets.
control DsTerms(in ds_limbs_t limbs, in ds_place_t place, out ds_terms_t terms) {
    DsMultiply() column0_slot0;
    DsMultiply() column0_slot1;

    apply {
        column0_slot0.apply(limbs, place.column0_slot0, terms.column0_slot0);
        column0_slot1.apply(limbs, place.column0_slot1, terms.column0_slot1);
    }
}

// Counts the packet. BMv2 locks a register for the length of an action, so that the ingress and
// egress threads never lose each other's updates.
control DsCells(in bit<8> version, in ds_bank_t bank, in ds_place_t place,
                in ds_terms_t terms) {
    bit<32> cell;
    bit<32> index0;
    bit<32> index1;
    bit<32> index2;

    action add_total() {
        bit<48> total;
        ds_totals.read(total, bank.total);
        ds_totals.write(bank.total, total + 1);
    }

// Adds to the cell at `index`, and moves on to the next.
#define DS_CELL(cells, index, x, gap) \
    cells.read(cell, index); \
    DS_ADD(cell, x, gap); \
    cells.write(index, cell); \
    index = index + 1

    action find_ipv4() {
        index0 = place.bucket0 * 10;
        index1 = (place.bucket1 + 26) * 10;
        index2 = (place.bucket2 + 52) * 10;
    }

    action add_ipv4() {
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot0.count.x, terms.column0_slot0.count.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot0.id0.x, terms.column0_slot0.id0.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot0.id1.x, terms.column0_slot0.id1.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot0.id2.x, terms.column0_slot0.id2.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot0.id3.x, terms.column0_slot0.id3.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot1.count.x, terms.column0_slot1.count.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap);
        DS_CELL(ds_ipv4_cells, index0, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap);

        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot0.count.x, terms.column0_slot0.count.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot0.id0.x, terms.column0_slot0.id0.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot0.id1.x, terms.column0_slot0.id1.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot0.id2.x, terms.column0_slot0.id2.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot0.id3.x, terms.column0_slot0.id3.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot1.count.x, terms.column0_slot1.count.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap);
        DS_CELL(ds_ipv4_cells, index1, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap);

        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot0.count.x, terms.column0_slot0.count.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot0.id0.x, terms.column0_slot0.id0.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot0.id1.x, terms.column0_slot0.id1.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot0.id2.x, terms.column0_slot0.id2.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot0.id3.x, terms.column0_slot0.id3.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot1.count.x, terms.column0_slot1.count.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap);
        DS_CELL(ds_ipv4_cells, index2, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap);
    }

    action find_ipv6() {
        index0 = place.bucket0 * 24;
        index1 = (place.bucket1 + 26) * 24;
        index2 = (place.bucket2 + 52) * 24;
    }

    action add_ipv6() {
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.count.x, terms.column0_slot0.count.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id0.x, terms.column0_slot0.id0.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id1.x, terms.column0_slot0.id1.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id2.x, terms.column0_slot0.id2.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id3.x, terms.column0_slot0.id3.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id4.x, terms.column0_slot0.id4.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id5.x, terms.column0_slot0.id5.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id6.x, terms.column0_slot0.id6.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id7.x, terms.column0_slot0.id7.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id8.x, terms.column0_slot0.id8.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id9.x, terms.column0_slot0.id9.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot0.id10.x, terms.column0_slot0.id10.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.count.x, terms.column0_slot1.count.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id4.x, terms.column0_slot1.id4.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id5.x, terms.column0_slot1.id5.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id6.x, terms.column0_slot1.id6.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id7.x, terms.column0_slot1.id7.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id8.x, terms.column0_slot1.id8.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id9.x, terms.column0_slot1.id9.gap);
        DS_CELL(ds_ipv6_cells, index0, terms.column0_slot1.id10.x, terms.column0_slot1.id10.gap);

        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.count.x, terms.column0_slot0.count.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id0.x, terms.column0_slot0.id0.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id1.x, terms.column0_slot0.id1.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id2.x, terms.column0_slot0.id2.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id3.x, terms.column0_slot0.id3.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id4.x, terms.column0_slot0.id4.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id5.x, terms.column0_slot0.id5.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id6.x, terms.column0_slot0.id6.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id7.x, terms.column0_slot0.id7.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id8.x, terms.column0_slot0.id8.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id9.x, terms.column0_slot0.id9.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot0.id10.x, terms.column0_slot0.id10.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.count.x, terms.column0_slot1.count.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id4.x, terms.column0_slot1.id4.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id5.x, terms.column0_slot1.id5.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id6.x, terms.column0_slot1.id6.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id7.x, terms.column0_slot1.id7.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id8.x, terms.column0_slot1.id8.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id9.x, terms.column0_slot1.id9.gap);
        DS_CELL(ds_ipv6_cells, index1, terms.column0_slot1.id10.x, terms.column0_slot1.id10.gap);

        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.count.x, terms.column0_slot0.count.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id0.x, terms.column0_slot0.id0.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id1.x, terms.column0_slot0.id1.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id2.x, terms.column0_slot0.id2.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id3.x, terms.column0_slot0.id3.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id4.x, terms.column0_slot0.id4.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id5.x, terms.column0_slot0.id5.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id6.x, terms.column0_slot0.id6.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id7.x, terms.column0_slot0.id7.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id8.x, terms.column0_slot0.id8.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id9.x, terms.column0_slot0.id9.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot0.id10.x, terms.column0_slot0.id10.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.count.x, terms.column0_slot1.count.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id4.x, terms.column0_slot1.id4.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id5.x, terms.column0_slot1.id5.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id6.x, terms.column0_slot1.id6.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id7.x, terms.column0_slot1.id7.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id8.x, terms.column0_slot1.id8.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id9.x, terms.column0_slot1.id9.gap);
        DS_CELL(ds_ipv6_cells, index2, terms.column0_slot1.id10.x, terms.column0_slot1.id10.gap);
    }

    apply {
        add_total();
        if (bank.left_out == 0) {
            if (version == 4) {
                find_ipv4();
                add_ipv4();
            } else {
                find_ipv6();
                add_ipv6();
            }
        }
    }
}

// Gives a packet the colour that its tap asks for. One that has that colour already is untouched.
//
// The IPv4 checksum is corrected by the difference (RFC 1624), so options need not be parsed.
control DsPaint(in ds_tap_t tap, in bit<8> version, in bit<1> colour,
                inout bit<8> ipv4_tos, inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    bit<1> wanted;

    action paint_ipv4(bit<1> value, bit<16> correction) {
        ipv4_tos[DS_COLOUR] = value;
        ipv4_checksum = ipv4_checksum + correction;
    }

    action paint_ipv6(bit<1> value) {
        ipv6_class[DS_COLOUR] = value;
    }

    table paints {
        key = {
            version       : ternary;
            colour        : ternary;
            wanted        : ternary;
            ipv4_checksum : ternary;
        }
        actions = { paint_ipv4; paint_ipv6; NoAction; }
        const default_action = NoAction();
        const entries = {
            (4, 0, 1, 0x0000 &&& 0xfffc) : paint_ipv4(1, 0xfffb);  // with a borrow
            (4, 0, 1, _)                 : paint_ipv4(1, 0xfffc);
            (4, 1, 0, 0xfffc &&& 0xfffc) : paint_ipv4(0, 0x0005);  // with a carry
            (4, 1, 0, 0xfffb)            : paint_ipv4(0, 0x0005);  // 0, not 0xffff
            (4, 1, 0, _)                 : paint_ipv4(0, 0x0004);
            (6, 0, 1, _)                 : paint_ipv6(1);
            (6, 1, 0, _)                 : paint_ipv6(0);
        }
    }

    apply {
        if (tap.clear != 0) {
            wanted = 0;
        } else if (tap.mode == DS_MARK) {
            wanted = tap.colour[0:0];
        } else {
            wanted = colour;
        }
        paints.apply();
    }
}

// Counts a packet that arrives on `port`, if that port has an ingress tap, and sets its colour.
// The inout parameters are header fields; those of the other IP version are left alone.
@noWarn("unused")
control DropsketchIngress(in bit<9> port, in ds_flow_t flow, inout bit<8> ipv4_tos,
        inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    ds_tap_t   tap;
    bit<1>     seen;
    ds_key_t   hashed;
    ds_bank_t  bank;
    ds_place_t place;
    ds_terms_t terms;
    bit<16>    selected;

    // The tap table's key is the port, unless a scope table replaces it: by one that no tap has,
    // for a packet out of scope, or by that of another tap on the same port.
    action ds_scope(bit<16> tap_key) {
        selected = tap_key;
    }

    action whole_port() {
        selected = (bit<16>) port;
    }

    table ds_ingress_ipv4_scope {
        key = {
            port          : ternary @name("port");
            flow.ipv4_src : ternary @name("src");
            flow.ipv4_dst : ternary @name("dst");
            flow.proto    : ternary @name("proto");
            flow.ports    : ternary @name("ports");
            ipv4_tos      : ternary @name("tos");
        }
        actions = { ds_scope; @defaultonly whole_port; }
        const default_action = whole_port();
        size = 512;
    }

    table ds_ingress_ipv6_scope {
        key = {
            port          : ternary @name("port");
            flow.ipv6_src : ternary @name("src");
            flow.ipv6_dst : ternary @name("dst");
            flow.proto    : ternary @name("proto");
            flow.ports    : ternary @name("ports");
            ipv6_class    : ternary @name("tos");
        }
        actions = { ds_scope; @defaultonly whole_port; }
        const default_action = whole_port();
        size = 512;
    }

    // `run` and `deployment` are only read back: the control plane tells restarts by them.
    @noWarn("unused")
    action ds_tap(bit<16> index, bit<8> mode, bit<8> colour, bit<8> clear,
                  bit<16> sample0, bit<16> sample1, bit<32> run, bit<32> deployment) {
        tap = { index, mode, colour, clear, sample0, sample1 };
    }

    // The control plane compares this name with its config, and refuses a program that differs.
    @name("ds_built_for_layout_2_arch_v1model_d_3_m_26_k_2_l_10_p_2147483647_seed_1_checkbits_16_hash_murmur3_coefficients_primes_columns_perflow_families_ipv4ipv6_key_fivetuple_parselimits_4x8x8x2048_maxtaps_8_dscpbit_0_ipv4colour_dscp_maxrules_512")
    action not_tapped() {
        tap = { 0, 0, 0, 0, 0, 0 };
    }

    table ds_ingress_taps {
        key = { selected : exact @name("port"); }
        actions = { ds_tap; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = 8;
    }

    // Counts the packets that come to be marked with the bit already set.
    action add_premarked() {
        bit<48> total;
        ds_totals.read(total, DS_PREMARKED + (bit<32>) tap.index);
        ds_totals.write(DS_PREMARKED + (bit<32>) tap.index, total + 1);
    }

    apply {
        if (flow.version == 4 || flow.version == 6) {
            if (flow.version == 4) {
                ds_ingress_ipv4_scope.apply();
            } else {
                ds_ingress_ipv6_scope.apply();
            }
            if (ds_ingress_taps.apply().hit) {
                if (flow.version == 4) {
                    seen = ipv4_tos[DS_COLOUR];
                    DsIpv4Key.apply(flow, hashed);
                } else {
                    seen = ipv6_class[DS_COLOUR];
                    DsIpv6Key.apply(flow, hashed);
                }
                DsBank.apply(tap, flow.version, seen, hashed.sample, bank);
                DsPlace.apply(hashed, bank.base, place);
                DsTerms.apply(hashed.limbs, place, terms);
                if (bank.exists) {
                    DsCells.apply(flow.version, bank, place, terms);
                }
                if (tap.mode == DS_MARK && seen == 1 && bank.exists) {
                    add_premarked();
                }
                DsPaint.apply(tap, flow.version, seen, ipv4_tos, ipv4_checksum, ipv6_class);
            }
        }
    }
}

// Counts a packet that leaves by `port`, if that port has an egress tap, and sets its colour.
// The inout parameters are header fields; those of the other IP version are left alone.
@noWarn("unused")
control DropsketchEgress(in bit<9> port, in ds_flow_t flow, inout bit<8> ipv4_tos,
        inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    ds_tap_t   tap;
    bit<1>     seen;
    ds_key_t   hashed;
    ds_bank_t  bank;
    ds_place_t place;
    ds_terms_t terms;
    bit<16>    selected;

    // The tap table's key is the port, unless a scope table replaces it: by one that no tap has,
    // for a packet out of scope, or by that of another tap on the same port.
    action ds_scope(bit<16> tap_key) {
        selected = tap_key;
    }

    action whole_port() {
        selected = (bit<16>) port;
    }

    table ds_egress_ipv4_scope {
        key = {
            port          : ternary @name("port");
            flow.ipv4_src : ternary @name("src");
            flow.ipv4_dst : ternary @name("dst");
            flow.proto    : ternary @name("proto");
            flow.ports    : ternary @name("ports");
            ipv4_tos      : ternary @name("tos");
        }
        actions = { ds_scope; @defaultonly whole_port; }
        const default_action = whole_port();
        size = 512;
    }

    table ds_egress_ipv6_scope {
        key = {
            port          : ternary @name("port");
            flow.ipv6_src : ternary @name("src");
            flow.ipv6_dst : ternary @name("dst");
            flow.proto    : ternary @name("proto");
            flow.ports    : ternary @name("ports");
            ipv6_class    : ternary @name("tos");
        }
        actions = { ds_scope; @defaultonly whole_port; }
        const default_action = whole_port();
        size = 512;
    }

    // `run` and `deployment` are only read back: the control plane tells restarts by them.
    @noWarn("unused")
    action ds_tap(bit<16> index, bit<8> mode, bit<8> colour, bit<8> clear,
                  bit<16> sample0, bit<16> sample1, bit<32> run, bit<32> deployment) {
        tap = { index, mode, colour, clear, sample0, sample1 };
    }

    // The control plane compares this name with its config, and refuses a program that differs.
    @name("ds_built_for_layout_2_arch_v1model_d_3_m_26_k_2_l_10_p_2147483647_seed_1_checkbits_16_hash_murmur3_coefficients_primes_columns_perflow_families_ipv4ipv6_key_fivetuple_parselimits_4x8x8x2048_maxtaps_8_dscpbit_0_ipv4colour_dscp_maxrules_512")
    action not_tapped() {
        tap = { 0, 0, 0, 0, 0, 0 };
    }

    table ds_egress_taps {
        key = { selected : exact @name("port"); }
        actions = { ds_tap; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = 8;
    }

    // Counts the packets that come to be marked with the bit already set.
    action add_premarked() {
        bit<48> total;
        ds_totals.read(total, DS_PREMARKED + (bit<32>) tap.index);
        ds_totals.write(DS_PREMARKED + (bit<32>) tap.index, total + 1);
    }

    apply {
        if (flow.version == 4 || flow.version == 6) {
            if (flow.version == 4) {
                ds_egress_ipv4_scope.apply();
            } else {
                ds_egress_ipv6_scope.apply();
            }
            if (ds_egress_taps.apply().hit) {
                if (flow.version == 4) {
                    seen = ipv4_tos[DS_COLOUR];
                    DsIpv4Key.apply(flow, hashed);
                } else {
                    seen = ipv6_class[DS_COLOUR];
                    DsIpv6Key.apply(flow, hashed);
                }
                DsBank.apply(tap, flow.version, seen, hashed.sample, bank);
                DsPlace.apply(hashed, bank.base, place);
                DsTerms.apply(hashed.limbs, place, terms);
                if (bank.exists) {
                    DsCells.apply(flow.version, bank, place, terms);
                }
                if (tap.mode == DS_MARK && seen == 1 && bank.exists) {
                    add_premarked();
                }
                DsPaint.apply(tap, flow.version, seen, ipv4_tos, ipv4_checksum, ipv6_class);
            }
        }
    }
}

// BMv2 has no register reads over P4Runtime, so the control plane sends this header as a PacketOut,
// after an Ethernet header of this type, and gets it back with the values filled in.
#define DS_PROBE_ETHER_TYPE 0x88b5
#define DS_CPU_PORT 255

#define DS_EACH_VALUE(DO) \
    DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7) \
    DO(8) DO(9) DO(10) DO(11) DO(12) DO(13) DO(14) DO(15) \
    DO(16) DO(17) DO(18) DO(19) DO(20) DO(21) DO(22) DO(23) \
    DO(24) DO(25) DO(26) DO(27) DO(28) DO(29) DO(30) DO(31)
#define DS_DECLARE_VALUE(n) bit<64> value##n;

header ds_probe_t {
    bit<32> magic;
    bit<8>  kind;
    bit<8>  source;
    bit<32> tag;
    bit<32> first;
    DS_EACH_VALUE(DS_DECLARE_VALUE)
}

// Answers a probe from the CPU port, and ends the ingress control. Any other packet goes on.
@noWarn("unused")
control DropsketchProbe(inout ds_probe_t probe, inout standard_metadata_t standard_metadata) {
#define DS_READ_TOTALS(n) \
    ds_totals.read(cell, probe.first + n); probe.value##n = (bit<64>) cell;

    action read_totals() {
        bit<48> cell;
        DS_EACH_VALUE(DS_READ_TOTALS)
    }

#define DS_READ_IPV4(n) \
    ds_ipv4_cells.read(cell, probe.first + n); probe.value##n = (bit<64>) cell;

    action read_ipv4() {
        bit<32> cell;
        DS_EACH_VALUE(DS_READ_IPV4)
    }

#define DS_READ_IPV6(n) \
    ds_ipv6_cells.read(cell, probe.first + n); probe.value##n = (bit<64>) cell;

    action read_ipv6() {
        bit<32> cell;
        DS_EACH_VALUE(DS_READ_IPV6)
    }

#define DS_READ_NOTHING(n) probe.value##n = 0;

    action read_nothing() {
        DS_EACH_VALUE(DS_READ_NOTHING)
    }

    apply {
        if (probe.isValid() && standard_metadata.ingress_port == DS_CPU_PORT
                && probe.magic == 0x44534b31 && probe.kind == 0) {
            if (probe.source == 0 && probe.first < DS_TOTALS) {
                read_totals();
            } else if (probe.source == 1 && probe.first < DS_IPV4_CELLS) {
                read_ipv4();
            } else if (probe.source == 2 && probe.first < DS_IPV6_CELLS) {
                read_ipv6();
            } else {
                read_nothing();
            }
            probe.kind = 1;
            standard_metadata.egress_spec = DS_CPU_PORT;
            exit;
        }
    }
}

#endif  // DROPSKETCH_P4
