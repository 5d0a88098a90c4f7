// What the sketch needs to know of a packet. Only the addresses of its own version are read.
struct ds_flow_t {
    bit<8>   version;  // 4 or 6. With any other value the packet is not counted.
    bit<8>   proto;    // after any IPv6 extension headers
    bit<32>  ports;    // source ++ destination of unfragmented TCP, UDP and SCTP; otherwise 0
    bit<32>  ipv4_src;
    bit<32>  ipv4_dst;
    bit<128> ipv6_src;
    bit<128> ipv6_dst;
}

{% if !compact -%}
// The prime modulus of every cell.
#define DS_P 32w{{ params.p }}
{%- if crc %}

// Adds x to a cell modulo p, without a division. Both are below p, and gap is p - x.
#define DS_ADD(cell, x, gap) if (cell >= gap) cell = cell - (gap); else cell = cell + x
{%- endif %}

{% endif -%}
{% if uses_flag -%}
// The colour is the IPv4 reserved flag, or this bit of the IPv6 traffic class.
{%- else -%}
// The colour is this bit of the IPv4 type of service or the IPv6 traffic class.
{%- endif %}
#define DS_COLOUR {{ colour_bit }}:{{ colour_bit }}

// How a tap picks a packet's bank. In any other mode it is bank 0.
#define DS_MARK   1  // the tap's own colour, which it writes into the packet
#define DS_FOLLOW 2  // the colour that the packet carries
{%- if crc %}

// What the control plane has set for a tap.
struct ds_tap_t {
    bit<16> index;
    bit<8>  mode;
    bit<8>  colour;
    bit<8>  clear;
    bit<16> sample0;
    bit<16> sample1;
}

{% if compact -%}
// The words of a key, and then its parity: CRCs from which the decoder restores lost bits.
{%- else -%}
// A key and its check hash, cut into numbers below p.
{%- endif %}
struct ds_limbs_t {
{%- for limb in 0..limbs %}
    bit<32> id{{ limb }};
{%- endfor %}
}

{% if compact -%}
typedef bit<{{ self.index_bits() }}> ds_index_t;

{% endif -%}
// A flow's limbs and hashes.
{%- if self.merges_keys() && self.has_gress("egress") %}
// Left to itself, p4c splits those of egress over containers, which takes a stage more.
{%- for array in 0..params.d %}
@pa_container_size("egress", "DropsketchEgress_hashed_bucket{{ array }}", 16)
{%- endfor %}
{%- endif %}
struct ds_key_t {
    ds_limbs_t limbs;
{%- for lane in lanes %}
    {{ "{:<10}"|format(lane.kind()) }} {{ lane.name }};
{%- if lane.added_bits() > 0 %}
    ds_index_t {{ lane.name }}_added;
{%- endif %}
{%- endfor %}
}

{% if !compact -%}
typedef bit<{% if tofino %}16{% else %}32{% endif %}> ds_index_t;

{% endif -%}
// Where in the registers a packet is counted.
struct ds_bank_t {
    bool       exists;
    ds_index_t total;     // the packet total
    ds_index_t base;      // the first bucket
    bit<16>    left_out;  // not 0 for a flow outside the sample
}

// A flow's bucket in each array{% if !products.is_empty() %}, and the numbers of its coefficients{% endif %}.
struct ds_place_t {
{%- for array in 0..params.d %}
    ds_index_t bucket{{ array }};
{%- endfor %}
{%- for product in products %}
    {{ "{:<10}"|format(choice_type) }} {{ product.name }};
{%- endfor %}
}
{%- if !products.is_empty() %}

// What a packet adds to one cell, in the form that DS_ADD takes.
struct ds_term_t {
    bit<32> x;
    bit<32> gap;
}

// What it adds to one slot: its coefficient, and that times each limb.
struct ds_slot_t {
    ds_term_t count;
{%- for limb in 0..limbs %}
    ds_term_t id{{ limb }};
{%- endfor %}
}
{%- endif %}
{%- if !compact %}

// What it adds to its buckets.
struct ds_terms_t {
{%- if has_unit_slot %}
    ds_limbs_t gaps;  // Slot 0 has the coefficient 1, so it adds the limbs themselves.
{%- endif %}
{%- for product in products %}
    ds_slot_t  {{ product.name }};
{%- endfor %}
}
{%- endif %}
{%- endif %}
