/* dropsketch: counts packets into a linear sketch, from which lost flows can be listed.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: tofino
 *   families: [ipv4]
 *   key: five_tuple
 *   sketch: {layout: compact, d: 3, m: 79, k: 1, seed: 1}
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

// The words of a key, and then its parity: CRCs from which the decoder restores lost bits.
struct ds_limbs_t {
    bit<32> id0;
    bit<32> id1;
    bit<32> id2;
    bit<32> id3;
    bit<32> id4;
}

typedef bit<16> ds_index_t;

// A flow's limbs and hashes.
struct ds_key_t {
    ds_limbs_t limbs;
    bit<16>    sample;
    bit<11>    bucket0;
    bit<11>    bucket1;
    bit<11>    bucket2;
}

// Where in the registers a packet is counted.
struct ds_bank_t {
    bool       exists;
    ds_index_t total;     // the packet total
    ds_index_t base;      // the first bucket
    bit<16>    left_out;  // not 0 for a flow outside the sample
}

// A flow's bucket in each array.
struct ds_place_t {
    ds_index_t bucket0;
    ds_index_t bucket1;
    ds_index_t bucket2;
}

// A CRC of 32 bits, most significant bit first, with no initial value and no final XOR. A narrower
// hash is its low bits.
#define DS_CRC(name, bits, polynomial) \
    CRCPolynomial<bit<32>>(32w##polynomial, false, false, false, 32w0, 32w0) name##_polynomial; \
    Hash<bit<bits>>(HashAlgorithm_t.CUSTOM, name##_polynomial) name;

#include "dropsketch_tables.p4"

// Hashes the 104-bit IPv4 key, and lines up its words and parity.
control DsIpv4Key(in ds_flow_t flow, out ds_key_t key) {
#define DS_IPV4_KEY { flow.ipv4_src, flow.ipv4_dst, flow.ports, flow.proto }

    // A table can take only 32 bits of hash, so each has an action of its own.
    DS_CRC(sample_crc, 16, 0xbeeb8da1)
    action hash_sample() { key.sample = sample_crc.get(DS_IPV4_KEY); }

    DS_CRC(bucket0_crc, 11, 0x71c18691)
    action hash_bucket0() { key.bucket0 = bucket0_crc.get(DS_IPV4_KEY); }

    DS_CRC(bucket1_crc, 11, 0xb7f11553)
    action hash_bucket1() { key.bucket1 = bucket1_crc.get(DS_IPV4_KEY); }

    DS_CRC(bucket2_crc, 11, 0x40e1f003)
    action hash_bucket2() { key.bucket2 = bucket2_crc.get(DS_IPV4_KEY); }

    DS_CRC(parity0_crc, 32, 0x97f7dc2d)
    action hash_parity0() { key.limbs.id3 = parity0_crc.get(DS_IPV4_KEY); }

    DS_CRC(parity1_crc, 32, 0xa19b1761)
    action hash_parity1() { key.limbs.id4 = parity1_crc.get(DS_IPV4_KEY); }

    action cut() {
        key.limbs.id0 = flow.ipv4_src;
        key.limbs.id1 = flow.ipv4_dst;
        key.limbs.id2 = flow.ports;
    }

    apply {
        hash_sample();
        hash_bucket0();
        hash_bucket1();
        hash_bucket2();
        hash_parity0();
        hash_parity1();
        cut();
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
            (0, 4, DS_MARK,   1, _) : bank1(2, 79);
            (0, 4, DS_FOLLOW, _, 1) : bank1(2, 79);
            (0, 4, _,         _, _) : bank0(0, 0);
            (1, 4, DS_MARK,   1, _) : bank1(6, 237);
            (1, 4, DS_FOLLOW, _, 1) : bank1(6, 237);
            (1, 4, _,         _, _) : bank0(4, 158);
            (2, 4, DS_MARK,   1, _) : bank1(10, 395);
            (2, 4, DS_FOLLOW, _, 1) : bank1(10, 395);
            (2, 4, _,         _, _) : bank0(8, 316);
            (3, 4, DS_MARK,   1, _) : bank1(14, 553);
            (3, 4, DS_FOLLOW, _, 1) : bank1(14, 553);
            (3, 4, _,         _, _) : bank0(12, 474);
            (4, 4, DS_MARK,   1, _) : bank1(18, 711);
            (4, 4, DS_FOLLOW, _, 1) : bank1(18, 711);
            (4, 4, _,         _, _) : bank0(16, 632);
            (5, 4, DS_MARK,   1, _) : bank1(22, 869);
            (5, 4, DS_FOLLOW, _, 1) : bank1(22, 869);
            (5, 4, _,         _, _) : bank0(20, 790);
            (6, 4, DS_MARK,   1, _) : bank1(26, 1027);
            (6, 4, DS_FOLLOW, _, 1) : bank1(26, 1027);
            (6, 4, _,         _, _) : bank0(24, 948);
            (7, 4, DS_MARK,   1, _) : bank1(30, 1185);
            (7, 4, DS_FOLLOW, _, 1) : bank1(30, 1185);
            (7, 4, _,         _, _) : bank0(28, 1106);
        }
    }

    apply {
        banks.apply();
    }
}

// One stateful ALU updates both cells of a pair. They wrap at 2^32.
struct ds_pair_t {
    bit<32> lo;
    bit<32> hi;
}

// A packet can update one pair of a register, so each array and pair of cells has its own. It holds
// 79 buckets for each of 8 taps, two banks and one family.
// p4c checks a register action before the point where it runs, and so warns of its inputs.
#define DS_PAIRS(name, size, x, y) \
    Register<ds_pair_t, ds_index_t>(size, { 0, 0 }) name; \
    RegisterAction<ds_pair_t, ds_index_t, void>(name) name##_add = { \
        @noWarn("uninitialized-use") \
        void apply(inout ds_pair_t pair) { pair.lo = pair.lo + x; pair.hi = pair.hi + y; } \
    };

// Counts the packet. Each register takes a stateful ALU.
control DsIngressCells(in ds_bank_t bank, in ds_place_t place, in ds_limbs_t limbs,
        in bit<32> premarked) {
    // Beside each total are those of its packets that came to be marked with the bit already set.
    DS_PAIRS(ds_ingress_totals, 32, 1, premarked)

    DS_PAIRS(ds_ingress_a0_p0, 1264, 1, limbs.id0)
    DS_PAIRS(ds_ingress_a1_p0, 1264, 1, limbs.id0)
    DS_PAIRS(ds_ingress_a2_p0, 1264, 1, limbs.id0)
    DS_PAIRS(ds_ingress_a0_p1, 1264, limbs.id1, limbs.id2)
    DS_PAIRS(ds_ingress_a1_p1, 1264, limbs.id1, limbs.id2)
    DS_PAIRS(ds_ingress_a2_p1, 1264, limbs.id1, limbs.id2)
    DS_PAIRS(ds_ingress_a0_p2, 1264, limbs.id3, limbs.id4)
    DS_PAIRS(ds_ingress_a1_p2, 1264, limbs.id3, limbs.id4)
    DS_PAIRS(ds_ingress_a2_p2, 1264, limbs.id3, limbs.id4)

    apply {
        if (bank.exists) { ds_ingress_totals_add.execute(bank.total); }
        // Each has a condition of its own. A packet without a bank is left out too.
        if (bank.left_out == 0) { ds_ingress_a0_p0_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a1_p0_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a2_p0_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a0_p1_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a1_p1_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a2_p1_add.execute(place.bucket2); }
        if (bank.left_out == 0) { ds_ingress_a0_p2_add.execute(place.bucket0); }
        if (bank.left_out == 0) { ds_ingress_a1_p2_add.execute(place.bucket1); }
        if (bank.left_out == 0) { ds_ingress_a2_p2_add.execute(place.bucket2); }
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
    bit<32>    premarked;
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
    @name("ds_built_for_layout_2_arch_tna_celllayout_compact_d_3_m_79_k_1_seed_1_families_ipv4_key_fivetuple_parselimits_2x4x2x32_maxtaps_8_dscpbit_0_ipv4colour_dscp_maxrules_512_directions_ingress")
    action not_tapped() {
        tap = { 0xffff, 0, 0, 0, 0, 0 };  // This index has no bank, and this mode keeps the colour.
    }

    table ds_ingress_taps {
        key = { selected : exact @name("port"); }
        actions = { ds_tap; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = 8;
    }

    // No branch spans the tables, so that Tofino can place those of your program between them.
    apply {
        ds_ingress_ipv4_scope.apply();
        ds_ingress_taps.apply();
        seen = ipv4_tos[DS_COLOUR];
        DsIpv4Key.apply(flow, hashed);
        DsIngressPlace.apply(hashed, place);
        DsBank.apply(tap, flow.version, seen, hashed.sample, bank, place);
        if (tap.mode == DS_MARK && seen == 1) {
            premarked = 1;
        } else {
            premarked = 0;
        }
        DsIngressCells.apply(bank, place, hashed.limbs, premarked);
        DsPaint.apply(tap, flow.version, seen, ipv4_tos, ipv4_checksum, ipv6_class);
    }
}

#endif  // DROPSKETCH_P4
