// A number for each of the flow's hashes, {{ LANE_BITS }} bits apart. BMv2 takes about as long over a wide
// number as over a narrow one, so all the hashes are worked out at once.
typedef bit<{{ self.lanes_bits() }}> ds_lanes_t;
#define DS_IN_EACH_LANE(x) ((x) * {{ self.ones() }})

// What a tap's entry means for one packet. This and the next are headers because BMv2 zeroes each
// other variable for every packet, whether or not it comes near a tap.
header ds_tap_t {
    bit<32> place;      // of the packet total, which tells the tap, the bank and the family
    bit<16> sampled;    // the bits that are 0 in the sample hash of a flow in the sample
{%- if self.has_scopes() %}
    bit<16> selected;   // the key for the tap table
{%- endif %}
    bit<6>  seen;       // the colour that the packet came with
    bool    flips;      // whether it is to change that
    bool    premarked;  // whether it came to be marked with the bit already set
}

// What counting a packet needs.
header ds_work_t {
    bit<48>    total;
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
    h = DS_LOW(DS_LOW((h ^ DS_IN_EACH_LANE((ds_lanes_t) DS_SCRAMBLE(word))) * 0x100000001 >> 19) \
               * 5 + DS_IN_EACH_LANE(0xe6546b64))
#define DS_FINISH(h, bytes) \
    h = DS_LOW(DS_LOW(h ^ h >> 16 ^ DS_IN_EACH_LANE(bytes)) * 0x85ebca6b); \
    h = DS_LOW(DS_LOW(h ^ h >> 13) * 0xc2b2ae35); \
    h = DS_LOW(h ^ h >> 16)

// P4 has no % at run time. This takes the fraction of x / p, to 96 bits, times p, which is exact
// for any x of 64 bits.
#define DS_MODULO_P(x) (bit<32>) ((bit<128>) ((x) * {{ self.reciprocal() }}) * (bit<128>) DS_P >> 96)

#define DS_ADD_TOTAL \
    {{ TOTALS }}.read(work.total, tap.place); \
    work.total = work.total + 1; \
    {{ TOTALS }}.write(tap.place, work.total)

// Adds x to the cell at `index`, and moves on to the next.
#define DS_CELL(cells, index, x) \
    cells.read(work.cell, index); \
    work.cell = DS_MODULO_P((bit<96>) work.cell + x); \
    cells.write(index, work.cell); \
    index = index + 1
{%- if self.counts(4) %}
{%- let step = self.ipv4_colour_mask() %}

// Corrects the IPv4 checksum by the difference (RFC 1624), so that options need not be parsed.
#define DS_CORRECT(sum, was_set) \
    if (was_set == 1) sum = sum + {{ "{:#x}"|format(step) }} + (bit<16>) (bit<1>) (sum >= {{ "{:#x}"|format(65535 - step) }}); \
    else sum = sum - {{ "{:#x}"|format(step) }} - (bit<16>) (bit<1>) (sum < {{ "{:#x}"|format(step) }})
{%- endif %}
