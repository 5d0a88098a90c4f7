{% let width = family.matrix_width() %}    bit<{{ width }}> crcs;

    // A v1model program cannot choose a CRC polynomial, so the CRCs are written out side by side
    // as the matrix that Tofino's hash unit holds: each key bit that is set adds its row.
    action start_hashes() {
        crcs = 0;
{%- for rows in family.matrix %}
        crcs = crcs
{%- for (bit, row) in rows %}
            ^ (bit<{{ width }}>) {{ bit }} * {{ row }}{% if loop.last %};{% endif %}
{%- endfor %}
{%- endfor %}
    }

    action finish_hashes() {
{%- for (lane, slice) in family.matrix_slices() %}
        {{ lane.destination() }} = crcs{{ slice }};  // polynomial {{ "{:#010x}"|format(lane.seed) }}
{%- endfor %}
    }
