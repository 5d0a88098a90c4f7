// The headers of awkward.p4, in which nothing has its usual name.

type bit<32> Number;
type Number Who;
enum bit<2> Congestion { NONE = 0, ONE = 1, TWO = 2, MET = 3 }

@controller_header("packet_out")
header Order { bit<16> port; }

header L2 { bit<48> a; bit<48> b; bit<16> c; }
header Label { bit<16> next; bit<16> length; }
header Shim { bit<8> was; bit<24> spare; }
header Pair { bit<16> x; bit<16> y; bit<16> length; bit<16> sum; }

struct Class { bit<6> level; Congestion congestion; }

header Old {
    bit<4> f0; bit<4> f1; Class class; bit<16> f3; bit<16> f4; bool f5; bit<15> f6;
    bit<8> hops; bit<8> what; bit<16> sum; Who from; Who to;
}

header New {
    bit<4> g0; bit<6> g1; bit<22> g2; bit<16> g3; bit<8> what; bit<8> hops;
    bit<64> from_net; bit<64> from_host; bit<128> to;
}

header Route { bit<8> what; bit<8> length; bit<48> rest; }

struct Network { Old old; New new; }

struct All {
    Order order;
    L2 l2;
    Label[2] labels;
    Network net;
    Route route;
    Shim shim;
    Pair pair;
}
