// A program that does nothing, whose cost the benchmark shows beside the tap's.
#include "linux.h"

char LICENSE[] SECTION("license") = "Apache-2.0";

SECTION("classifier") int empty(struct __sk_buff *skb) {
    return -1;
}
