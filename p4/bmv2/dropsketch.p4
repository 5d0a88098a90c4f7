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

// The colour is this bit of the IPv4 type of service or the IPv6 traffic class.
#define DS_COLOUR 2:2

// How a tap picks a packet's bank. In any other mode it is bank 0.
#define DS_MARK   1  // the tap's own colour, which it writes into the packet
#define DS_FOLLOW 2  // the colour that the packet carries

// For each of 8 taps and its two banks: the IPv4 and IPv6 packet totals, and each sketch.
// A probe reads 32 cells from any index, so that many spare ones follow. They stay 0.
// After the totals, each tap counts the packets that came to be marked with the bit already set.
#define DS_PREMARKED 32
#define DS_TOTALS 40
#define DS_IPV4_CELLS 12480
#define DS_IPV6_CELLS 29952
#if V1MODEL_VERSION >= 20200408
#define DS_REGISTER(bits) register<bit<bits>, bit<32>>
#else
#define DS_REGISTER(bits) register<bit<bits>>
#endif
DS_REGISTER(48)(DS_TOTALS + 32) ds_totals;
DS_REGISTER(32)(DS_IPV4_CELLS + 32) ds_ipv4_cells;
DS_REGISTER(32)(DS_IPV6_CELLS + 32) ds_ipv6_cells;

#include "dropsketch_tables.p4"

// A number for each of the flow's hashes, 64 bits apart. BMv2 takes about as long over a wide
// number as over a narrow one, so all the hashes are worked out at once.
typedef bit<384> ds_lanes_t;
#define DS_IN_EACH_LANE(x) ((x) * 384w0x0000000000000001_0000000000000001_0000000000000001_0000000000000001_0000000000000001_0000000000000001)

// What a tap works out for one packet. This is a header because BMv2 zeroes each other variable for
// every packet, whether or not it comes near a tap.
header ds_work_t {
    bit<16>    selected;   // the key for the tap table
    bit<32>    place;      // of the packet total, which tells the tap, the bank and the family
    bit<32>    samples;    // the mask of each bank's sample
    bool       is_coloured;
    bool       flips;      // whether the packet is to change its colour
    bool       premarked;  // whether it came to be marked with the bit already set
    bit<5>     unused;
    bit<48>    total;
    ds_lanes_t hashes;
    bit<32>    cell;
    bit<32>    index0;
    bit<32>    index1;
    bit<32>    index2;
    bit<96>    id0;
    bit<96>    id1;
    bit<96>    id2;
    bit<96>    id3;
    bit<96>    id4;
    bit<96>    id5;
    bit<96>    id6;
    bit<96>    id7;
    bit<96>    id8;
    bit<96>    id9;
    bit<96>    id10;
    bit<96>    column0_slot0;
    bit<96>    column0_slot1;
}

// The steps of MurmurHash3 (x86, 32 bits). Two copies of a word side by side rotate as they shift.
#define DS_LOW(h) ((h) & DS_IN_EACH_LANE(0xffffffff))
#define DS_SCRAMBLE(word) \
    ((bit<32>) ((bit<64>) ((word) * 0xcc9e2d51) * 0x100000001 >> 17) * 0x1b873593)
#define DS_ROUND(h, word) \
    DS_LOW(DS_LOW((h ^ DS_IN_EACH_LANE((ds_lanes_t) DS_SCRAMBLE(word))) * 0x100000001 >> 19) \
           * 5 + DS_IN_EACH_LANE(0xe6546b64))
#define DS_FINISH(h, bytes) \
    h = DS_LOW(DS_LOW(h ^ h >> 16 ^ DS_IN_EACH_LANE(bytes)) * 0x85ebca6b); \
    h = DS_LOW(DS_LOW(h ^ h >> 13) * 0xc2b2ae35); \
    h = DS_LOW(h ^ h >> 16)

// P4 has no % at run time. This takes the fraction of x / p, to 96 bits, times p, which is exact
// for any x of 64 bits.
#define DS_MODULO_P(x) (bit<32>) ((bit<128>) ((x) * 0x20000000400000009) * (bit<128>) DS_P >> 96)

// The mask of the sample in the packet's bank: the bits that are 0 in the sample hash of its flows.
#define DS_MASK(samples) (bit<16>) (samples >> (bit<8>) ((work.place & 2) << 3))

#define DS_ADD_TOTAL \
    ds_totals.read(work.total, work.place); \
    work.total = work.total + 1; \
    ds_totals.write(work.place, work.total)

// Adds x to the cell at `index`, or to the one after it.
#define DS_CELL(cells, index, x) \
    cells.read(work.cell, index); \
    work.cell = DS_MODULO_P((bit<96>) work.cell + x); \
    cells.write(index, work.cell)
#define DS_NEXT(cells, index, x) \
    index = index + 1; \
    DS_CELL(cells, index, x)

// Corrects the IPv4 checksum by the difference (RFC 1624), so that options need not be parsed.
#define DS_AFTER_CLEARING(sum) sum + 0x4 + (bit<16>) (bit<1>) (sum >= 0xfffb)
#define DS_AFTER_SETTING(sum)  sum - 0x4 - (bit<16>) (bit<1>) (sum < 0x4)


// Counts an IPv4 packet. BMv2 locks a register for the length of an action, so that the ingress
// and egress threads never lose each other's updates.
//
// With fewer actions, p4c would fold the steps into enormous expressions.
control DsIpv4Count(in ds_flow_t flow, inout ds_work_t work) {
    action ds_start() {
        DS_ADD_TOTAL;
        work.hashes = DS_ROUND(DS_ROUND(DS_ROUND(DS_ROUND(
            384w0x00000000c34d0bff_0000000071bb54d8_0000000071c18690_00000000f893a2ee_00000000beeb8da1_00000000910a2dec,
            flow.ipv4_src),
            flow.ipv4_dst),
            flow.ports),
            (bit<32>) flow.proto);
    }

    action ds_hash() {
        DS_FINISH(work.hashes, 16);

        // The 104-bit key and its check hash, cut into numbers below p.
        work.id0 = (bit<96>) (flow.ipv4_src & 0x3fffffff);
        work.id1 = (bit<96>) (flow.ipv4_dst & 0x3fffffff);
        work.id2 = (bit<96>) (flow.ports & 0x3fffffff);
        work.id3 = (bit<96>) (2w0
            ++ work.hashes[15:0]
            ++ flow.proto
            ++ flow.ports[31:30]
            ++ flow.ipv4_dst[31:30]
            ++ flow.ipv4_src[31:30]);

        // A hash times n has a number below n in the upper half of its lane.
        work.index0 = ((work.place >> 1) * 78 + (work.hashes * 26)[191:160]) * 10;
        work.index1 = ((work.place >> 1) * 78 + 26 + (work.hashes * 26)[255:224]) * 10;
        work.index2 = ((work.place >> 1) * 78 + 52 + (work.hashes * 26)[319:288]) * 10;
        work.column0_slot0 = (bit<96>) (work.hashes * 10)[383:352];
        work.column0_slot1 = (bit<96>) (DS_LOW(work.hashes * 10) * 10)[383:352];
    }

    action ds_add() {
        DS_CELL(ds_ipv4_cells, work.index0, work.column0_slot0);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot0 * work.id0);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot0 * work.id1);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot0 * work.id2);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot0 * work.id3);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot1);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot1 * work.id0);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot1 * work.id1);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot1 * work.id2);
        DS_NEXT(ds_ipv4_cells, work.index0, work.column0_slot1 * work.id3);

        DS_CELL(ds_ipv4_cells, work.index1, work.column0_slot0);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot0 * work.id0);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot0 * work.id1);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot0 * work.id2);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot0 * work.id3);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot1);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot1 * work.id0);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot1 * work.id1);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot1 * work.id2);
        DS_NEXT(ds_ipv4_cells, work.index1, work.column0_slot1 * work.id3);

        DS_CELL(ds_ipv4_cells, work.index2, work.column0_slot0);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot0 * work.id0);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot0 * work.id1);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot0 * work.id2);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot0 * work.id3);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot1);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot1 * work.id0);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot1 * work.id1);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot1 * work.id2);
        DS_NEXT(ds_ipv4_cells, work.index2, work.column0_slot1 * work.id3);
    }

    action ds_add_premarked() {
        work.place = DS_PREMARKED + (work.place >> 2);
        DS_ADD_TOTAL;
    }

    DsSlot0() column0_slot0;
    DsSlot1() column0_slot1;

    apply {
        ds_start();
        ds_hash();
        if (work.hashes[79:64] & DS_MASK(work.samples) == 0) {
            column0_slot0.apply(work.column0_slot0);
            column0_slot1.apply(work.column0_slot1);
            ds_add();
        }
        if (work.premarked) {
            ds_add_premarked();
        }
    }
}


// Counts an IPv6 packet. BMv2 locks a register for the length of an action, so that the ingress
// and egress threads never lose each other's updates.
//
// With fewer actions, p4c would fold the steps into enormous expressions.
control DsIpv6Count(in ds_flow_t flow, inout ds_work_t work) {
    action ds_start() {
        DS_ADD_TOTAL;
        work.hashes = DS_ROUND(DS_ROUND(DS_ROUND(DS_ROUND(DS_ROUND(DS_ROUND(DS_ROUND(DS_ROUND(DS_ROUND(DS_ROUND(
            384w0x00000000c34d0bff_0000000071bb54d8_0000000071c18690_00000000f893a2ee_00000000beeb8da1_00000000910a2dec,
            flow.ipv6_src[127:96]),
            flow.ipv6_src[95:64]),
            flow.ipv6_src[63:32]),
            flow.ipv6_src[31:0]),
            flow.ipv6_dst[127:96]),
            flow.ipv6_dst[95:64]),
            flow.ipv6_dst[63:32]),
            flow.ipv6_dst[31:0]),
            flow.ports),
            (bit<32>) flow.proto);
    }

    action ds_hash() {
        DS_FINISH(work.hashes, 40);

        // The 296-bit key and its check hash, cut into numbers below p.
        work.id0 = (bit<96>) (flow.ipv6_src[127:96] & 0x3fffffff);
        work.id1 = (bit<96>) (flow.ipv6_src[95:64] & 0x3fffffff);
        work.id2 = (bit<96>) (flow.ipv6_src[63:32] & 0x3fffffff);
        work.id3 = (bit<96>) (flow.ipv6_src[31:0] & 0x3fffffff);
        work.id4 = (bit<96>) (flow.ipv6_dst[127:96] & 0x3fffffff);
        work.id5 = (bit<96>) (flow.ipv6_dst[95:64] & 0x3fffffff);
        work.id6 = (bit<96>) (flow.ipv6_dst[63:32] & 0x3fffffff);
        work.id7 = (bit<96>) (flow.ipv6_dst[31:0] & 0x3fffffff);
        work.id8 = (bit<96>) (flow.ports & 0x3fffffff);
        work.id9 = (bit<96>) (2w0
            ++ work.hashes[3:0]
            ++ flow.proto
            ++ flow.ports[31:30]
            ++ flow.ipv6_dst[31:30]
            ++ flow.ipv6_dst[63:62]
            ++ flow.ipv6_dst[95:94]
            ++ flow.ipv6_dst[127:126]
            ++ flow.ipv6_src[31:30]
            ++ flow.ipv6_src[63:62]
            ++ flow.ipv6_src[95:94]
            ++ flow.ipv6_src[127:126]);
        work.id10 = (bit<96>) (4w0
            ++ work.hashes[31:4]);

        // A hash times n has a number below n in the upper half of its lane.
        work.index0 = ((work.place >> 1) * 78 + (work.hashes * 26)[191:160]) * 24;
        work.index1 = ((work.place >> 1) * 78 + 26 + (work.hashes * 26)[255:224]) * 24;
        work.index2 = ((work.place >> 1) * 78 + 52 + (work.hashes * 26)[319:288]) * 24;
        work.column0_slot0 = (bit<96>) (work.hashes * 10)[383:352];
        work.column0_slot1 = (bit<96>) (DS_LOW(work.hashes * 10) * 10)[383:352];
    }

    action ds_add() {
        DS_CELL(ds_ipv6_cells, work.index0, work.column0_slot0);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id0);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id1);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id2);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id3);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id4);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id5);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id6);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id7);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id8);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id9);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot0 * work.id10);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id0);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id1);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id2);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id3);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id4);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id5);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id6);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id7);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id8);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id9);
        DS_NEXT(ds_ipv6_cells, work.index0, work.column0_slot1 * work.id10);

        DS_CELL(ds_ipv6_cells, work.index1, work.column0_slot0);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id0);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id1);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id2);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id3);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id4);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id5);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id6);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id7);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id8);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id9);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot0 * work.id10);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id0);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id1);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id2);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id3);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id4);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id5);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id6);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id7);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id8);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id9);
        DS_NEXT(ds_ipv6_cells, work.index1, work.column0_slot1 * work.id10);

        DS_CELL(ds_ipv6_cells, work.index2, work.column0_slot0);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id0);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id1);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id2);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id3);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id4);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id5);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id6);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id7);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id8);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id9);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot0 * work.id10);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id0);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id1);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id2);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id3);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id4);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id5);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id6);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id7);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id8);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id9);
        DS_NEXT(ds_ipv6_cells, work.index2, work.column0_slot1 * work.id10);
    }

    action ds_add_premarked() {
        work.place = DS_PREMARKED + (work.place >> 2);
        DS_ADD_TOTAL;
    }

    DsSlot0() column0_slot0;
    DsSlot1() column0_slot1;

    apply {
        ds_start();
        ds_hash();
        if (work.hashes[79:64] & DS_MASK(work.samples) == 0) {
            column0_slot0.apply(work.column0_slot0);
            column0_slot1.apply(work.column0_slot1);
            ds_add();
        }
        if (work.premarked) {
            ds_add_premarked();
        }
    }
}

// Counts a packet that arrives on `port`, if that port has an ingress tap, and sets its colour.
// The inout parameters are header fields; those of the other IP version are left alone.
@noWarn("unused") @noWarn("uninitialized-use") @noWarn("uninitialized_use")
control DropsketchIngress(in bit<9> port, in ds_flow_t flow, inout bit<8> ipv4_tos,
        inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    ds_work_t work;

    // The tap table's key is the port, unless a scope table replaces it: by one that no tap has,
    // for a packet out of scope, or by that of another tap on the same port.
    action ds_scope(bit<16> tap_key) {
        work.selected = tap_key;
    }

    action whole_port() {
        work.selected = (bit<16>) port;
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
        bool bank = mode == DS_MARK && colour == 1 || mode == DS_FOLLOW && work.is_coloured;
        work.place = (bit<32>) (index ++ (bit<1>) bank ++ (bit<1>) (flow.version == 6));
        work.samples = sample1 ++ sample0;
        work.flips = clear != 0 && work.is_coloured
            || clear == 0 && mode == DS_MARK && (colour & 1 != 0) != work.is_coloured;
        work.premarked = mode == DS_MARK && work.is_coloured;
    }

    // The control plane compares this name with its config, and refuses a program that differs.
    @name("ds_built_for_layout_2_arch_v1model_d_3_m_26_k_2_l_10_p_2147483647_seed_1_checkbits_16_hash_murmur3_coefficients_primes_columns_perflow_families_ipv4ipv6_key_fivetuple_parselimits_4x8x8x2048_maxtaps_8_dscpbit_0_ipv4colour_dscp_maxrules_512")
    action not_tapped() {
        work.place = 0;
        work.samples = 0;
        work.flips = false;
        work.premarked = false;
    }

    table ds_ingress_taps {
        key = { work.selected : exact @name("port"); }
        actions = { ds_tap; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = 8;
    }

    apply {
        work.setValid();
        if (flow.version == 4 || flow.version == 6) {
            if (flow.version == 4) {
                work.is_coloured = (ipv4_tos & 0x4 != 0);
                ds_ingress_ipv4_scope.apply();
            } else {
                work.is_coloured = (ipv6_class & 0x4 != 0);
                ds_ingress_ipv6_scope.apply();
            }
            if (ds_ingress_taps.apply().hit) {
                if (work.place < 32) {
                    if (flow.version == 4) {
                        DsIpv4Count.apply(flow, work);
                    } else {
                        DsIpv6Count.apply(flow, work);
                    }
                }
                if (work.flips) {
                    if (flow.version == 6) {
                        ipv6_class[DS_COLOUR] = ~ipv6_class[DS_COLOUR];
                    } else if (ipv4_tos & 0x4 != 0) {
                        ipv4_tos[DS_COLOUR] = 0;
                        ipv4_checksum = DS_AFTER_CLEARING(ipv4_checksum);
                    } else {
                        ipv4_tos[DS_COLOUR] = 1;
                        ipv4_checksum = DS_AFTER_SETTING(ipv4_checksum);
                    }
                }
            }
        }
        // BMv2 counts each valid header in the length of the packet.
        work.setInvalid();
    }
}

// Counts a packet that leaves by `port`, if that port has an egress tap, and sets its colour.
// The inout parameters are header fields; those of the other IP version are left alone.
@noWarn("unused") @noWarn("uninitialized-use") @noWarn("uninitialized_use")
control DropsketchEgress(in bit<9> port, in ds_flow_t flow, inout bit<8> ipv4_tos,
        inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    ds_work_t work;

    // The tap table's key is the port, unless a scope table replaces it: by one that no tap has,
    // for a packet out of scope, or by that of another tap on the same port.
    action ds_scope(bit<16> tap_key) {
        work.selected = tap_key;
    }

    action whole_port() {
        work.selected = (bit<16>) port;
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
        bool bank = mode == DS_MARK && colour == 1 || mode == DS_FOLLOW && work.is_coloured;
        work.place = (bit<32>) (index ++ (bit<1>) bank ++ (bit<1>) (flow.version == 6));
        work.samples = sample1 ++ sample0;
        work.flips = clear != 0 && work.is_coloured
            || clear == 0 && mode == DS_MARK && (colour & 1 != 0) != work.is_coloured;
        work.premarked = mode == DS_MARK && work.is_coloured;
    }

    // The control plane compares this name with its config, and refuses a program that differs.
    @name("ds_built_for_layout_2_arch_v1model_d_3_m_26_k_2_l_10_p_2147483647_seed_1_checkbits_16_hash_murmur3_coefficients_primes_columns_perflow_families_ipv4ipv6_key_fivetuple_parselimits_4x8x8x2048_maxtaps_8_dscpbit_0_ipv4colour_dscp_maxrules_512")
    action not_tapped() {
        work.place = 0;
        work.samples = 0;
        work.flips = false;
        work.premarked = false;
    }

    table ds_egress_taps {
        key = { work.selected : exact @name("port"); }
        actions = { ds_tap; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = 8;
    }

    apply {
        work.setValid();
        if (flow.version == 4 || flow.version == 6) {
            if (flow.version == 4) {
                work.is_coloured = (ipv4_tos & 0x4 != 0);
                ds_egress_ipv4_scope.apply();
            } else {
                work.is_coloured = (ipv6_class & 0x4 != 0);
                ds_egress_ipv6_scope.apply();
            }
            if (ds_egress_taps.apply().hit) {
                if (work.place < 32) {
                    if (flow.version == 4) {
                        DsIpv4Count.apply(flow, work);
                    } else {
                        DsIpv6Count.apply(flow, work);
                    }
                }
                if (work.flips) {
                    if (flow.version == 6) {
                        ipv6_class[DS_COLOUR] = ~ipv6_class[DS_COLOUR];
                    } else if (ipv4_tos & 0x4 != 0) {
                        ipv4_tos[DS_COLOUR] = 0;
                        ipv4_checksum = DS_AFTER_CLEARING(ipv4_checksum);
                    } else {
                        ipv4_tos[DS_COLOUR] = 1;
                        ipv4_checksum = DS_AFTER_SETTING(ipv4_checksum);
                    }
                }
            }
        }
        // BMv2 counts each valid header in the length of the packet.
        work.setInvalid();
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
// An index that is a sum would cost a variable of its own, which BMv2 zeroes for every packet.
#define DS_READ(cells, n) \
    cells.read(cell, probe.first); probe.value##n = (bit<64>) cell; probe.first = probe.first + 1;

#define DS_READ_TOTALS(n) DS_READ(ds_totals, n)

    action read_totals() {
        bit<48> cell;
        DS_EACH_VALUE(DS_READ_TOTALS)
        probe.first = probe.first - 32;
    }

#define DS_READ_IPV4(n) DS_READ(ds_ipv4_cells, n)

    action read_ipv4() {
        bit<32> cell;
        DS_EACH_VALUE(DS_READ_IPV4)
        probe.first = probe.first - 32;
    }

#define DS_READ_IPV6(n) DS_READ(ds_ipv6_cells, n)

    action read_ipv6() {
        bit<32> cell;
        DS_EACH_VALUE(DS_READ_IPV6)
        probe.first = probe.first - 32;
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
