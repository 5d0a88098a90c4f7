// A program that does all that makes taps hard to add. What comes on port 1 leaves by port 2, and
// the TTL or hop limit chooses what happens on the way.

#define V1MODEL_VERSION 20200408
#include <core.p4>
#include <v1model.p4>

#include "awkward_headers.p4"

#define LABEL 0x1212
#define SHIM 253

enum bit<8> Treat {
    REWRITE = 1, DROP_EARLY = 2, DROP_LATE = 3, MULTICAST = 4, CLONE_EARLY = 5, CLONE_LATE = 6,
    RECIRCULATE = 7, RESUBMIT = 8, EXIT = 9, EXIT_IN_ACTION = 10, PUSH = 11, POP = 12
}

const bit<8> AGAIN = 1;

struct Notes {
    @field_list(AGAIN) bit<8> passes;
    bit<8> treat;
}

parser Upper(packet_in wire, inout All all, in bit<8> what) {
    state start {
        // This takes IPv4 options for UDP.
        transition select(what) { 17 : udp; SHIM : shim; default : accept; }
    }

    state udp { wire.extract(all.pair); transition accept; }
    state shim { wire.extract(all.shim); transition accept; }
}

parser Read(packet_in wire, out All all, inout Notes notes, inout standard_metadata_t sm) {
    Upper() upper;

    state start {
        transition select(sm.ingress_port) { 255 : order; default : l2; }
    }

    state order { wire.extract(all.order); transition accept; }

    state l2 {
        wire.extract(all.l2);
        transition select(all.l2.c) { LABEL : label; 0x0800 : old; 0x86dd : new; }
    }

    state label {
        wire.extract(all.labels.next);
        transition select(all.labels.last.next) { LABEL : label; 0x0800 : old; _ : accept; }
    }

    state old {
        wire.extract(all.net.old);
        notes.treat = all.net.old.hops;
        upper.apply(wire, all, all.net.old.what);
        transition accept;
    }

    state new {
        wire.extract(all.net.new);
        notes.treat = all.net.new.hops;
        transition select(all.net.new.what) { 43 : route; default : accept; }
    }

    state route { wire.extract(all.route); transition accept; }
}

control In(inout All all, inout Notes notes, inout standard_metadata_t sm)(PortId_t onward) {
    direct_counter(CounterType.packets) treated;

    action rewrite() {
        all.net.old.to = (Who) (Number) 32w0xc0000263;
        all.pair.x = all.pair.x + 1;
    }

    action drop() { mark_to_drop(sm); exit; }
    action multicast() { sm.mcast_grp = 1; }
    action copy() { clone(CloneType.I2E, 1); }

    action push() {
        all.labels.push_front(1);
        all.labels[0].setValid();
        all.labels[0].next = all.l2.c;
        all.labels[0].length = 0;
        all.l2.c = LABEL;
    }

    // P4Info keeps this string, with its empty lines.
    @rule("one


           two")
    table treatments {
        key = { notes.treat : exact; }
        actions = { rewrite; drop; multicast; copy; push; NoAction; }
        counters = treated;
        const entries = {
            Treat.REWRITE : rewrite();
            Treat.DROP_EARLY : drop();
            Treat.MULTICAST : multicast();
            Treat.CLONE_EARLY : copy();
            Treat.PUSH : push();
        }
    }

    apply {
        sm.egress_spec = onward;
        if (all.order.isValid()) {
            all.order.setInvalid();
            return;
        }
        if (sm.parser_error != error.NoError) {
            all.l2.b = 0xbad;
        }
        if (notes.treat == Treat.RESUBMIT && notes.passes == 0) {
            notes.passes = 1;
            resubmit_preserving_field_list(AGAIN);
        }
        if (notes.treat == Treat.POP && all.shim.isValid()) {
            all.net.old.what = all.shim.was;
            all.shim.setInvalid();
        }
        treatments.apply();
    }
}

control Shortcut(inout Notes notes) {
    action leave() { exit; }

    table shortcuts {
        key = { notes.treat : exact; }
        actions = { leave; NoAction; }
        const entries = { Treat.EXIT_IN_ACTION : leave(); }
    }

    apply {
        if (notes.treat == Treat.EXIT) exit;
        else shortcuts.apply();
    }
}

control Out(inout All all, inout Notes notes, inout standard_metadata_t sm) {
    Shortcut() shortcut;

    apply {
        shortcut.apply(notes);
        all.l2.a = (bit<48>) sm.packet_length;
        if (notes.treat == Treat.DROP_LATE) {
            mark_to_drop(sm);
            exit;
        }
        if (notes.treat == Treat.CLONE_LATE && sm.instance_type == 0) {
            clone(CloneType.E2E, 1);
            return;
        }
        if (notes.treat == Treat.RECIRCULATE && notes.passes < 2) {
            notes.passes = notes.passes + 1;
            recirculate_preserving_field_list(AGAIN);
        }
    }
}

control Check(inout All all, inout Notes notes) { apply {} }

control Sum(inout All all, inout Notes notes) {
    apply {
        // Behind one word of options, what it takes for the checksum would be a port.
        update_checksum_with_payload(all.pair.isValid() && all.net.old.f1 != 6, { all.pair.x, all.pair.y },
                                     all.pair.sum, HashAlgorithm.csum16);
    }
}

control Write(packet_out wire, in All all) {
    apply {
        wire.emit(all.order);
        wire.emit(all.l2);
        wire.emit(all.labels);
        wire.emit(all.net);
        wire.emit(all.route);
        wire.emit(all.shim);
        wire.emit(all.pair);
    }
}

V1Switch(p = Read(), vr = Check(), eg = Out(), ig = In(2), ck = Sum(), dep = Write()) main;
