/* dropsketch: counts packets into a linear sketch, from which lost flows can be listed.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: tofino
 *   families: [ipv4]
 *   key: five_tuple
 *   sketch: {d: 3, m: 26, k: 2, L: 62, p: 2147483647, seed: 1, check_bits: 16,
 *            hash: crc, coefficients: rotations, columns: per_flow}
 *
 * Include this file after <tna.p4>. Fill in a ds_flow_t for each packet, then apply
 *   DropsketchIngress in the ingress control.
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
}

// A flow's limbs and hashes.
struct ds_key_t {
    ds_limbs_t limbs;
    bit<16>    sample;
    bit<10>    bucket0;
    bit<10>    bucket1;
    bit<10>    bucket2;
    bit<10>    column0;
}

typedef bit<16> ds_index_t;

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
    bit<8>     column0_slot1;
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
}

// What it adds to its buckets.
struct ds_terms_t {
    ds_limbs_t gaps;  // Slot 0 has the coefficient 1, so it adds the limbs themselves.
    ds_slot_t  column0_slot1;
}

// A CRC of 32 bits, most significant bit first, with no initial value and no final XOR. A narrower
// hash is its low bits.
#define DS_CRC(name, bits, polynomial) \
    CRCPolynomial<bit<32>>(32w##polynomial, false, false, false, 32w0, 32w0) name##_polynomial; \
    Hash<bit<bits>>(HashAlgorithm_t.CUSTOM, name##_polynomial) name;

// The low word of (high ++ low) >> n.
#define DS_FUNNEL(result, high, low, n) funnel_shift_right(result, high, low, n)

#include "dropsketch_tables.p4"

// Hashes the 104-bit IPv4 key, and cuts it into 4 limbs.
control DsIpv4Key(in ds_flow_t flow, out ds_key_t key) {
    bit<16> check;  // fills the spare bits of the limbs

#define DS_IPV4_KEY { flow.ipv4_src, flow.ipv4_dst, flow.ports, flow.proto }

    // A table can take only 32 bits of hash, so each has an action of its own.
    DS_CRC(check_crc, 16, 0x910a2ded)
    action hash_check() { check = check_crc.get(DS_IPV4_KEY); }

    DS_CRC(sample_crc, 16, 0xbeeb8da1)
    action hash_sample() { key.sample = sample_crc.get(DS_IPV4_KEY); }

    DS_CRC(bucket0_crc, 10, 0x85e7bb0f)
    action hash_bucket0() { key.bucket0 = bucket0_crc.get(DS_IPV4_KEY); }

    DS_CRC(bucket1_crc, 10, 0x852ca0e9)
    action hash_bucket1() { key.bucket1 = bucket1_crc.get(DS_IPV4_KEY); }

    DS_CRC(bucket2_crc, 10, 0x5c1a2c93)
    action hash_bucket2() { key.bucket2 = bucket2_crc.get(DS_IPV4_KEY); }

    DS_CRC(column0_crc, 10, 0x0376a34f)
    action hash_column0() { key.column0 = column0_crc.get(DS_IPV4_KEY); }

    action cut() {
        key.limbs.id0 = flow.ipv4_src & 0x3fffffff;
        key.limbs.id1 = flow.ipv4_dst & 0x3fffffff;
        key.limbs.id2 = flow.ports & 0x3fffffff;
    }

    Hash<bit<32>>(HashAlgorithm_t.IDENTITY) joiner3;
    action join3() {
        key.limbs.id3 = joiner3.get({
            2w0,
            check,
            flow.proto,
            flow.ports[31:30],
            flow.ipv4_dst[31:30],
            flow.ipv4_src[31:30]
        });
    }

    apply {
        hash_check();
        hash_sample();
        hash_bucket0();
        hash_bucket1();
        hash_bucket2();
        hash_column0();
        cut();
        join3();
    }
}

// Picks the bank, and finds it in the registers that all taps share.
control DsBank(in ds_tap_t tap, in bit<8> version, in bit<1> colour, in bit<16> sample,
               out ds_bank_t bank, inout ds_place_t place) {
    action bank0(ds_index_t total, ds_index_t base) {
        bank = { true, total, base, sample & tap.sample0 };
        place.bucket0 = place.bucket0 + base;
        place.bucket1 = place.bucket1 + base;
        place.bucket2 = place.bucket2 + base;
    }

    action bank1(ds_index_t total, ds_index_t base) {
        bank = { true, total, base, sample & tap.sample1 };
        place.bucket0 = place.bucket0 + base;
        place.bucket1 = place.bucket1 + base;
        place.bucket2 = place.bucket2 + base;
    }

    action no_bank() {
        bank = { false, 0, 0, 1 };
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
        size = 24;
        const entries = {
            (0, 4, DS_MARK,   1, _) : bank1(2, 26);
            (0, 4, DS_FOLLOW, _, 1) : bank1(2, 26);
            (0, 4, _,         _, _) : bank0(0, 0);
            (1, 4, DS_MARK,   1, _) : bank1(6, 78);
            (1, 4, DS_FOLLOW, _, 1) : bank1(6, 78);
            (1, 4, _,         _, _) : bank0(4, 52);
            (2, 4, DS_MARK,   1, _) : bank1(10, 130);
            (2, 4, DS_FOLLOW, _, 1) : bank1(10, 130);
            (2, 4, _,         _, _) : bank0(8, 104);
            (3, 4, DS_MARK,   1, _) : bank1(14, 182);
            (3, 4, DS_FOLLOW, _, 1) : bank1(14, 182);
            (3, 4, _,         _, _) : bank0(12, 156);
            (4, 4, DS_MARK,   1, _) : bank1(18, 234);
            (4, 4, DS_FOLLOW, _, 1) : bank1(18, 234);
            (4, 4, _,         _, _) : bank0(16, 208);
            (5, 4, DS_MARK,   1, _) : bank1(22, 286);
            (5, 4, DS_FOLLOW, _, 1) : bank1(22, 286);
            (5, 4, _,         _, _) : bank0(20, 260);
            (6, 4, DS_MARK,   1, _) : bank1(26, 338);
            (6, 4, DS_FOLLOW, _, 1) : bank1(26, 338);
            (6, 4, _,         _, _) : bank0(24, 312);
            (7, 4, DS_MARK,   1, _) : bank1(30, 390);
            (7, 4, DS_FOLLOW, _, 1) : bank1(30, 390);
            (7, 4, _,         _, _) : bank0(28, 364);
        }
    }

    apply {
        banks.apply();
    }
}

// Works out what the packet adds to each cell of its buckets.
control DsTerms(in ds_limbs_t limbs, in ds_place_t place, out ds_terms_t terms) {
    ds_limbs_t doubled;
    DsMultiply() column0_slot1;

    action prepare() {
        terms.gaps.id0 = DS_P - limbs.id0;
        terms.gaps.id1 = DS_P - limbs.id1;
        terms.gaps.id2 = DS_P - limbs.id2;
        terms.gaps.id3 = DS_P - limbs.id3;
        doubled.id0 = limbs.id0 << 1;
        doubled.id1 = limbs.id1 << 1;
        doubled.id2 = limbs.id2 << 1;
        doubled.id3 = limbs.id3 << 1;
    }

    apply {
        prepare();
        column0_slot1.apply(limbs, doubled, place.column0_slot1, terms.column0_slot1);
    }
}

// A packet can update one cell of a register, so each array, slot and field has its own. It holds
// 26 buckets for each of 8 taps, two banks and one family.
// p4c checks a register action before the point where it runs, and so warns of its inputs.
#define DS_CELLS(name, x, gap) \
    Register<bit<32>, ds_index_t>(416, 0) name; \
    RegisterAction<bit<32>, ds_index_t, void>(name) name##_add = { \
        @noWarn("uninitialized-use") \
        void apply(inout bit<32> cell) { DS_ADD(cell, x, gap); } \
    };

// Counts the packet. Each register takes a stateful ALU.
control DsIngressCells(in ds_bank_t bank, in ds_place_t place, in ds_limbs_t limbs) {
    ds_terms_t terms;

    Register<bit<32>, ds_index_t>(32, 0) ds_ingress_totals;
    RegisterAction<bit<32>, ds_index_t, void>(ds_ingress_totals) add_total = {
        void apply(inout bit<32> total) { total = total + 1; }
    };

    DS_CELLS(ds_ingress_a0_s0_f0, 1, DS_P - 1)
    DS_CELLS(ds_ingress_a0_s0_f1, limbs.id0, terms.gaps.id0)
    DS_CELLS(ds_ingress_a0_s0_f2, limbs.id1, terms.gaps.id1)
    DS_CELLS(ds_ingress_a0_s0_f3, limbs.id2, terms.gaps.id2)
    DS_CELLS(ds_ingress_a0_s0_f4, limbs.id3, terms.gaps.id3)
    DS_CELLS(ds_ingress_a0_s1_f0, terms.column0_slot1.count.x, terms.column0_slot1.count.gap)
    DS_CELLS(ds_ingress_a0_s1_f1, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap)
    DS_CELLS(ds_ingress_a0_s1_f2, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap)
    DS_CELLS(ds_ingress_a0_s1_f3, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap)
    DS_CELLS(ds_ingress_a0_s1_f4, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap)

    DS_CELLS(ds_ingress_a1_s0_f0, 1, DS_P - 1)
    DS_CELLS(ds_ingress_a1_s0_f1, limbs.id0, terms.gaps.id0)
    DS_CELLS(ds_ingress_a1_s0_f2, limbs.id1, terms.gaps.id1)
    DS_CELLS(ds_ingress_a1_s0_f3, limbs.id2, terms.gaps.id2)
    DS_CELLS(ds_ingress_a1_s0_f4, limbs.id3, terms.gaps.id3)
    DS_CELLS(ds_ingress_a1_s1_f0, terms.column0_slot1.count.x, terms.column0_slot1.count.gap)
    DS_CELLS(ds_ingress_a1_s1_f1, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap)
    DS_CELLS(ds_ingress_a1_s1_f2, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap)
    DS_CELLS(ds_ingress_a1_s1_f3, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap)
    DS_CELLS(ds_ingress_a1_s1_f4, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap)

    DS_CELLS(ds_ingress_a2_s0_f0, 1, DS_P - 1)
    DS_CELLS(ds_ingress_a2_s0_f1, limbs.id0, terms.gaps.id0)
    DS_CELLS(ds_ingress_a2_s0_f2, limbs.id1, terms.gaps.id1)
    DS_CELLS(ds_ingress_a2_s0_f3, limbs.id2, terms.gaps.id2)
    DS_CELLS(ds_ingress_a2_s0_f4, limbs.id3, terms.gaps.id3)
    DS_CELLS(ds_ingress_a2_s1_f0, terms.column0_slot1.count.x, terms.column0_slot1.count.gap)
    DS_CELLS(ds_ingress_a2_s1_f1, terms.column0_slot1.id0.x, terms.column0_slot1.id0.gap)
    DS_CELLS(ds_ingress_a2_s1_f2, terms.column0_slot1.id1.x, terms.column0_slot1.id1.gap)
    DS_CELLS(ds_ingress_a2_s1_f3, terms.column0_slot1.id2.x, terms.column0_slot1.id2.gap)
    DS_CELLS(ds_ingress_a2_s1_f4, terms.column0_slot1.id3.x, terms.column0_slot1.id3.gap)

    apply {
        if (bank.exists) { add_total.execute(bank.total); }
        DsTerms.apply(limbs, place, terms);
        // Each has a condition of its own. A packet without a bank is left out too.
        if (bank.left_out == 0) { ds_ingress_a0_s0_f0_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a0_s0_f1_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a0_s0_f2_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a0_s0_f3_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a0_s0_f4_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a1_s0_f0_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a1_s0_f1_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a1_s0_f2_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a1_s0_f3_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a1_s0_f4_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a2_s0_f0_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a2_s0_f1_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a2_s0_f2_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a2_s0_f3_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a2_s0_f4_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a0_s1_f0_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a0_s1_f1_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a0_s1_f2_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a0_s1_f3_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a0_s1_f4_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a1_s1_f0_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a1_s1_f1_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a1_s1_f2_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a1_s1_f3_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a1_s1_f4_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a2_s1_f0_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a2_s1_f1_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a2_s1_f2_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a2_s1_f3_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a2_s1_f4_add.execute(place.bucket2); }
    }
}

// Gives a packet the colour that its tap asks for. One that has that colour already is untouched.
//
// The IPv4 checksum is corrected by the difference (RFC 1624), so options need not be parsed.
@noWarn("unused")
control DsPaint(in ds_tap_t tap, in bit<8> version, in bit<1> colour,
                inout bit<8> ipv4_tos, inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    bit<1> wanted;

    action paint_ipv4(bit<1> value, bit<16> correction) {
        ipv4_tos[DS_COLOUR] = value;
        ipv4_checksum = ipv4_checksum + correction;
    }

    table paints {
        key = {
            version       : ternary;
            colour        : ternary;
            wanted        : ternary;
            ipv4_checksum : ternary;
        }
        actions = { paint_ipv4; NoAction; }
        const default_action = NoAction();
        size = 7;
        const entries = {
            (4, 0, 1, 0x0000 &&& 0xfffc) : paint_ipv4(1, 0xfffb);  // with a borrow
            (4, 0, 1, _)                 : paint_ipv4(1, 0xfffc);
            (4, 1, 0, 0xfffc &&& 0xfffc) : paint_ipv4(0, 0x0005);  // with a carry
            (4, 1, 0, 0xfffb)            : paint_ipv4(0, 0x0005);  // 0, not 0xffff
            (4, 1, 0, _)                 : paint_ipv4(0, 0x0004);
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
control DropsketchIngress(in PortId_t port, in ds_flow_t flow, inout bit<8> ipv4_tos,
        inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    ds_tap_t   tap;
    bit<1>     seen;
    ds_key_t   hashed;
    ds_bank_t  bank;
    ds_place_t place;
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

    // `run` and `deployment` are only read back: the control plane tells restarts by them.
    @noWarn("unused")
    action ds_tap(bit<16> index, bit<8> mode, bit<8> colour, bit<8> clear,
                  bit<16> sample0, bit<16> sample1, bit<32> run, bit<32> deployment) {
        tap = { index, mode, colour, clear, sample0, sample1 };
    }

    // The control plane compares this name with its config, and refuses a program that differs.
    @name("ds_built_for_layout_2_arch_tna_d_3_m_26_k_2_l_62_p_2147483647_seed_1_checkbits_16_hash_crc_coefficients_rotations_columns_perflow_families_ipv4_key_fivetuple_parselimits_2x4x2x32_maxtaps_8_dscpbit_0_ipv4colour_dscp_maxrules_512_directions_ingress")
    action not_tapped() {
        tap = { 0xffff, 0, 0, 0, 0, 0 };  // This index has no bank, and this mode keeps the colour.
    }

    table ds_ingress_taps {
        key = { selected : exact @name("port"); }
        actions = { ds_tap; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = 8;
    }

    // Counts the packets that come to be marked with the bit already set.
    Register<bit<32>, bit<16>>(8, 0) ds_ingress_premarked;
    RegisterAction<bit<32>, bit<16>, void>(ds_ingress_premarked) add_premarked = {
        void apply(inout bit<32> total) { total = total + 1; }
    };

    // No branch spans the tables, so that Tofino can place those of your program between them.
    apply {
        ds_ingress_ipv4_scope.apply();
        ds_ingress_taps.apply();
        seen = ipv4_tos[DS_COLOUR];
        DsIpv4Key.apply(flow, hashed);
        DsIngressPlace.apply(hashed, place);
        DsBank.apply(tap, flow.version, seen, hashed.sample, bank, place);
        DsIngressCells.apply(bank, place, hashed.limbs);
        if (tap.mode == DS_MARK && seen == 1 && bank.exists) {
            add_premarked.execute(tap.index);
        }
        DsPaint.apply(tap, flow.version, seen, ipv4_tos, ipv4_checksum, ipv6_class);
    }
}

#endif  // DROPSKETCH_P4
