// A number for each of the flow's hashes, {{ LANE_BITS }} bits apart. BMv2 takes about as long over a wide
// number as over a narrow one, so all the hashes are worked out at once.
typedef bit<{{ self.lanes_bits() }}> ds_lanes_t;
#define DS_IN_EACH_LANE(x) ((x) * {{ self.ones() }})

{% if is_instrumented -%}
// What a tap works out for one packet.
struct ds_work_t {
{%- else -%}
// What a tap works out for one packet. This is a header because BMv2 zeroes each other variable for
// every packet, whether or not it comes near a tap.
header ds_work_t {
{%- endif %}
{%- if self.has_scopes() %}
    bit<16>    selected;   // the key for the tap table
{%- endif %}
    bit<32>    place;      // of the packet total, which tells the tap, the bank and the family
{%- if !self.has_cache() %}
    bit<32>    samples;    // the mask of each bank's sample
{%- endif %}
{%- if families.len() > 1 %}
    bool       is_coloured;
{%- endif %}
    bool       flips;      // whether the packet is to change its colour
    bool       premarked;  // whether it came to be marked with the bit already set
    bit<{{ 7 - families.len() }}>     unused;
    bit<48>    total;
{%- if self.has_cache() %}
    ds_entry_t entry;      // of the flow that is counted
    bit<32>    line;       // the place of the packet's flow in the cache
    ds_entry_t held;       // the entry in that line
    bit<32>    count;      // its packets, in the lower half
{%- endif %}
    ds_lanes_t hashes;
    bit<32>    cell;
{%- for array in 0..params.d %}
    bit<32>    index{{ array }};
{%- endfor %}
{%- for limb in 0..limbs %}
    bit<96>    id{{ limb }};
{%- endfor %}
{%- for product in products %}
    bit<96>    {{ product.name }};
{%- endfor %}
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
#define DS_MODULO_P(x) (bit<32>) ((bit<128>) ((x) * {{ self.reciprocal() }}) * (bit<128>) DS_P >> 96)

// The mask of the sample in the packet's bank: the bits that are 0 in the sample hash of its flows.
#define DS_MASK(samples) (bit<16>) (samples >> (bit<8>) ((work.place & 2) << 3))

#define DS_ADD_TOTAL \
    {{ TOTALS }}.read(work.total, work.place); \
    work.total = work.total + 1; \
    {{ TOTALS }}.write(work.place, work.total)

// Adds x to the cell at `index`, or to the one after it.
#define DS_CELL(cells, index, x) \
    cells.read(work.cell, index); \
    work.cell = DS_MODULO_P((bit<96>) work.cell + x); \
    cells.write(index, work.cell)
#define DS_NEXT(cells, index, x) \
    index = index + 1; \
    DS_CELL(cells, index, x)
{%- if self.counts(4) %}
{%- let step = self.ipv4_colour_mask() %}

// Corrects the IPv4 checksum by the difference (RFC 1624), so that options need not be parsed.
#define DS_AFTER_CLEARING(sum) sum + {{ "{:#x}"|format(step) }} + (bit<16>) (bit<1>) (sum >= {{ "{:#x}"|format(65535 - step) }})
#define DS_AFTER_SETTING(sum)  sum - {{ "{:#x}"|format(step) }} - (bit<16>) (bit<1>) (sum < {{ "{:#x}"|format(step) }})
{%- endif %}
