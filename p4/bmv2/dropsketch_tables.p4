/* The hash and coefficient tables of dropsketch.p4, which includes this file.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: bmv2
 *   families: [ipv4, ipv6]
 *   key: five_tuple
 *   sketch: {d: 3, m: 26, k: 2, L: 10, p: 2147483647, seed: 1, check_bits: 16,
 *            hash: murmur3, coefficients: primes, columns: per_flow}
 */

// Replaces the number of a coefficient of slot 0 with the coefficient.
control DsSlot0(inout bit<96> coefficient) {
    action ds_is(bit<96> value) {
        coefficient = value;
    }

    table ds_coefficients {
        key = { coefficient : exact; }
        actions = { ds_is; }
        const default_action = ds_is(0);
        const entries = {
            0: ds_is(2);  1: ds_is(3);  2: ds_is(5);  3: ds_is(7);
            4: ds_is(11); 5: ds_is(13); 6: ds_is(17); 7: ds_is(19);
            8: ds_is(23); 9: ds_is(29);
        }
    }

    apply {
        ds_coefficients.apply();
    }
}

// Replaces the number of a coefficient of slot 1 with the coefficient.
control DsSlot1(inout bit<96> coefficient) {
    action ds_is(bit<96> value) {
        coefficient = value;
    }

    table ds_coefficients {
        key = { coefficient : exact; }
        actions = { ds_is; }
        const default_action = ds_is(0);
        const entries = {
            0: ds_is(31); 1: ds_is(37); 2: ds_is(41); 3: ds_is(43);
            4: ds_is(47); 5: ds_is(53); 6: ds_is(59); 7: ds_is(61);
            8: ds_is(67); 9: ds_is(71);
        }
    }

    apply {
        ds_coefficients.apply();
    }
}
