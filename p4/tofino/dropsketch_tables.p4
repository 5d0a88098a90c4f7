/* The hash and coefficient tables of dropsketch.p4, which includes this file.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: tofino
 *   families: [ipv4]
 *   key: five_tuple
 *   sketch: {d: 3, m: 26, k: 2, L: 62, p: 2147483647, seed: 1, check_bits: 16,
 *            hash: crc, coefficients: rotations, columns: per_flow}
 */

// Multiplies by the coefficient numbered `choice`, which is 2^-s or its negative.
//
// Modulo 2^31 - 1, dividing by 2^s rotates 31 bits to the right, and negating complements them.
control DsMultiply(in ds_limbs_t limbs, in ds_limbs_t doubled, in bit<8> choice,
                   out ds_slot_t slot) {
    bit<1> minus;

// Leaves each product in the low 31 bits of its x.
// The funnel shift declares its result as inout, though it does not read it.
#define DS_ROTATION(s) \
    @noWarn("uninitialized-use") \
    action rotate##s(bit<1> negative) { \
        minus = negative; \
        slot.count.x = 32w1 << ((31 - s) % 31); \
        DS_FUNNEL(slot.id0.x, limbs.id0, doubled.id0, s + 1); \
        DS_FUNNEL(slot.id1.x, limbs.id1, doubled.id1, s + 1); \
        DS_FUNNEL(slot.id2.x, limbs.id2, doubled.id2, s + 1); \
        DS_FUNNEL(slot.id3.x, limbs.id3, doubled.id3, s + 1); \
    }

    DS_ROTATION(0) DS_ROTATION(1) DS_ROTATION(2) DS_ROTATION(3)
    DS_ROTATION(4) DS_ROTATION(5) DS_ROTATION(6) DS_ROTATION(7)
    DS_ROTATION(8) DS_ROTATION(9) DS_ROTATION(10) DS_ROTATION(11)
    DS_ROTATION(12) DS_ROTATION(13) DS_ROTATION(14) DS_ROTATION(15)
    DS_ROTATION(16) DS_ROTATION(17) DS_ROTATION(18) DS_ROTATION(19)
    DS_ROTATION(20) DS_ROTATION(21) DS_ROTATION(22) DS_ROTATION(23)
    DS_ROTATION(24) DS_ROTATION(25) DS_ROTATION(26) DS_ROTATION(27)
    DS_ROTATION(28) DS_ROTATION(29) DS_ROTATION(30)

    table rotations {
        key = { choice : exact; }
        actions = {
            rotate0; rotate1; rotate2; rotate3; rotate4; rotate5; rotate6; rotate7;
            rotate8; rotate9; rotate10; rotate11; rotate12; rotate13; rotate14; rotate15;
            rotate16; rotate17; rotate18; rotate19; rotate20; rotate21; rotate22; rotate23;
            rotate24; rotate25; rotate26; rotate27; rotate28; rotate29; rotate30;
        }
        const default_action = rotate0(0);
        size = 62;
        const entries = {
             0: rotate0(0);   1: rotate0(1);   2: rotate1(0);   3: rotate1(1);
             4: rotate2(0);   5: rotate2(1);   6: rotate3(0);   7: rotate3(1);
             8: rotate4(0);   9: rotate4(1);  10: rotate5(0);  11: rotate5(1);
            12: rotate6(0);  13: rotate6(1);  14: rotate7(0);  15: rotate7(1);
            16: rotate8(0);  17: rotate8(1);  18: rotate9(0);  19: rotate9(1);
            20: rotate10(0); 21: rotate10(1); 22: rotate11(0); 23: rotate11(1);
            24: rotate12(0); 25: rotate12(1); 26: rotate13(0); 27: rotate13(1);
            28: rotate14(0); 29: rotate14(1); 30: rotate15(0); 31: rotate15(1);
            32: rotate16(0); 33: rotate16(1); 34: rotate17(0); 35: rotate17(1);
            36: rotate18(0); 37: rotate18(1); 38: rotate19(0); 39: rotate19(1);
            40: rotate20(0); 41: rotate20(1); 42: rotate21(0); 43: rotate21(1);
            44: rotate22(0); 45: rotate22(1); 46: rotate23(0); 47: rotate23(1);
            48: rotate24(0); 49: rotate24(1); 50: rotate25(0); 51: rotate25(1);
            52: rotate26(0); 53: rotate26(1); 54: rotate27(0); 55: rotate27(1);
            56: rotate28(0); 57: rotate28(1); 58: rotate29(0); 59: rotate29(1);
            60: rotate30(0); 61: rotate30(1);
        }
    }

#define DS_PLUS(term)  term.gap = ~term.x & DS_P; term.x =  term.x & DS_P
#define DS_MINUS(term) term.gap =  term.x & DS_P; term.x = ~term.x & DS_P

    action add() {
        DS_PLUS(slot.count);
        DS_PLUS(slot.id0);
        DS_PLUS(slot.id1);
        DS_PLUS(slot.id2);
        DS_PLUS(slot.id3);
    }

    action subtract() {
        DS_MINUS(slot.count);
        DS_MINUS(slot.id0);
        DS_MINUS(slot.id1);
        DS_MINUS(slot.id2);
        DS_MINUS(slot.id3);
    }

    apply {
        rotations.apply();
        if (minus == 0) {
            add();
        } else {
            subtract();
        }
    }
}

// A CRC is linear, so runs of ports or addresses would land in regular patterns of buckets. Each
// table below is a shuffle that breaks them up. `dropsketch deploy` fills the tables, and
// dropsketch_entries.txt lists their entries for any other control plane.

// Turns a flow's CRCs into its buckets and coefficients.
control DsIngressPlace(in ds_key_t hashed, out ds_place_t place) {
    action ds_set_bucket0(ds_index_t bucket) {
        place.bucket0 = bucket;
    }

    table ds_ingress_bucket0 {
        key = { hashed.bucket0 : exact @name("crc"); }
        actions = { ds_set_bucket0; }
        const default_action = ds_set_bucket0(0);
        size = 1024;
    }

    action ds_set_bucket1(ds_index_t bucket) {
        place.bucket1 = bucket;
    }

    table ds_ingress_bucket1 {
        key = { hashed.bucket1 : exact @name("crc"); }
        actions = { ds_set_bucket1; }
        const default_action = ds_set_bucket1(0);
        size = 1024;
    }

    action ds_set_bucket2(ds_index_t bucket) {
        place.bucket2 = bucket;
    }

    table ds_ingress_bucket2 {
        key = { hashed.bucket2 : exact @name("crc"); }
        actions = { ds_set_bucket2; }
        const default_action = ds_set_bucket2(0);
        size = 1024;
    }

    action ds_set_column0(bit<8> slot1) {
        place.column0_slot1 = slot1;
    }

    table ds_ingress_column0 {
        key = { hashed.column0 : exact @name("crc"); }
        actions = { ds_set_column0; }
        const default_action = ds_set_column0(0);
        size = 1024;
    }

    apply {
        ds_ingress_bucket0.apply();
        ds_ingress_bucket1.apply();
        ds_ingress_bucket2.apply();
        ds_ingress_column0.apply();
    }
}
