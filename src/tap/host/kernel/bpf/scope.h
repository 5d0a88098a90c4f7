// The tap that has a flow in scope. scopes.rs describes these tables, and fills them.
#pragma once
#include "frame.h"

struct rule {
    struct flow value, mask;
    u32 order, next, tap, unused;
};

struct stretch {
    u64 start[2];
    u32 rule, unused;
};

struct list {
    u32 first, count, by_dst;
};

MAP(rules, ARRAY, MMAPABLE, u32, struct rule, 1);
MAP(stretches, ARRAY, MMAPABLE, u32, struct stretch, 1);
// By the interface's index, and above its 32 bits the family, the direction and the half.
MAP(lists, HASH, 0, u64, struct list, 1);

struct search {
    struct flow flow;
    u32 rule, order, tap;
};

static long try_rule(u32 step, struct search *search) {
    const struct rule *rule = element(&rules, search->rule);
    if (!rule)
        return 1;
    const u64 *words = (void *)&search->flow, *value = (void *)&rule->value, *mask = (void *)&rule->mask;
    u64 difference = 0;
    for (int n = 0; n < 5; n++)
        difference |= (words[n] & mask[n]) ^ value[n];
    if (!difference && rule->order < search->order) {
        search->order = rule->order;
        search->tap = rule->tap;
    }
    search->rule = rule->next;
    return 0;
}

// The place of the flow's tap among the states. Place 0 is no tap.
APART u32 find_tap(const struct flow *flow, u32 interface, u32 half) {
    if (!flow)
        return 0;
    u64 key = interface | (flow->rest >> IS_IPV6 | half << 2) << 32;
    const struct list *list = map_lookup(&lists, &key);
    if (!list)
        return 0;
    const u64 *address = list->by_dst ? flow->dst : flow->src;
    u64 high = address[0], low = address[1];
    u32 first = list->first, count = list->count;
#pragma nounroll
    for (int step = 0; step < 24 && count > 1; step++) {
        u32 lower = count / 2;
        const struct stretch *middle = element(&stretches, first + lower);
        if (!middle)
            return 0;
        if (middle->start[0] < high || (middle->start[0] == high && middle->start[1] <= low))
            first += lower;
        count -= lower;
    }
    const struct stretch *stretch = element(&stretches, first);
    if (!stretch)
        return 0;
    struct search search = {*flow, stretch->rule, -1, 0};
    repeat(1 << 17, try_rule, &search, 0);
    return search.tap;
}
