/* The hash and coefficient tables of dropsketch.p4, which includes this file.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: bmv2
 *   families: [ipv4, ipv6]
 *   key: five_tuple
 *   sketch: {d: 3, m: 26, k: 2, L: 10, p: 2147483647, seed: 1, check_bits: 16,
 *            hash: murmur3, coefficients: primes, columns: per_flow}
 */

// Multiplies by the coefficient numbered `choice`. Each slot has 10 primes of its own.
control DsMultiply(in ds_limbs_t limbs, in bit<16> choice, out ds_slot_t slot) {
// P4 has no % at run time, but `hash` reduces its result modulo its last argument.
#define DS_TIMES(term, limb) \
    hash(term.x, HashAlgorithm.identity, 32w0, { (bit<64>) prime * (bit<64>) limb }, DS_P); \
    term.gap = DS_P - term.x

    action times(bit<32> prime) {
        slot.count = { prime, DS_P - prime };
        DS_TIMES(slot.id0, limbs.id0);
        DS_TIMES(slot.id1, limbs.id1);
        DS_TIMES(slot.id2, limbs.id2);
        DS_TIMES(slot.id3, limbs.id3);
        DS_TIMES(slot.id4, limbs.id4);
        DS_TIMES(slot.id5, limbs.id5);
        DS_TIMES(slot.id6, limbs.id6);
        DS_TIMES(slot.id7, limbs.id7);
        DS_TIMES(slot.id8, limbs.id8);
        DS_TIMES(slot.id9, limbs.id9);
        DS_TIMES(slot.id10, limbs.id10);
    }

    table primes {
        key = { choice : exact; }
        actions = { times; }
        const default_action = times(0);
        const entries = {
             0: times(2);   1: times(3);   2: times(5);   3: times(7);
             4: times(11);  5: times(13);  6: times(17);  7: times(19);
             8: times(23);  9: times(29); 10: times(31); 11: times(37);
            12: times(41); 13: times(43); 14: times(47); 15: times(53);
            16: times(59); 17: times(61); 18: times(67); 19: times(71);
        }
    }

    apply {
        primes.apply();
    }
}

// A 32-bit hash as a number below n.
#define DS_BELOW(h, n) ((bit<32>) (((bit<64>) (h) * n) >> 32))

// Turns a flow's hashes into its buckets and coefficients.
control DsPlace(in ds_key_t hashed, in ds_index_t base, out ds_place_t place) {
    apply {
        place.bucket0 = base + DS_BELOW(hashed.bucket0, 26);
        place.bucket1 = base + DS_BELOW(hashed.bucket1, 26);
        place.bucket2 = base + DS_BELOW(hashed.bucket2, 26);

        // Each slot takes the next base-10 digit of the hash, read as a fraction.
        place.column0_slot0 = (bit<16>) DS_BELOW(hashed.column0, 10);
        place.column0_slot1 = (bit<16>) DS_BELOW(hashed.column0 * 10, 10) + 10;
    }
}
