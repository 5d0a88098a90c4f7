/* The hash and coefficient tables of dropsketch.p4, which includes this file.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: tofino
 *   families: [ipv4]
 *   key: five_tuple
 *   sketch: {layout: compact, d: 3, m: 79, k: 1, seed: 1}
 */

// A CRC is linear, so runs of ports or addresses would land in regular patterns of buckets. Each
// table below is a shuffle that breaks them up. `dropsketch deploy` fills the tables, and
// dropsketch_entries.txt lists their entries for any other control plane.

// Turns a flow's CRCs into its buckets.
control DsIngressPlace(in ds_key_t hashed, out ds_place_t place) {
    action ds_set_bucket0(ds_index_t bucket) {
        place.bucket0 = bucket;
    }

    table ds_ingress_bucket0 {
        key = { hashed.bucket0 : exact @name("crc"); }
        actions = { ds_set_bucket0; }
        const default_action = ds_set_bucket0(0);
        size = 2048;
    }

    action ds_set_bucket1(ds_index_t bucket) {
        place.bucket1 = bucket;
    }

    table ds_ingress_bucket1 {
        key = { hashed.bucket1 : exact @name("crc"); }
        actions = { ds_set_bucket1; }
        const default_action = ds_set_bucket1(0);
        size = 2048;
    }

    action ds_set_bucket2(ds_index_t bucket) {
        place.bucket2 = bucket;
    }

    table ds_ingress_bucket2 {
        key = { hashed.bucket2 : exact @name("crc"); }
        actions = { ds_set_bucket2; }
        const default_action = ds_set_bucket2(0);
        size = 2048;
    }

    apply {
        ds_ingress_bucket0.apply();
        ds_ingress_bucket1.apply();
        ds_ingress_bucket2.apply();
    }
}
