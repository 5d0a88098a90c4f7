// A 32-bit hash as a number below n.
#define DS_BELOW(h, n) ((bit<32>) (((bit<64>) (h) * n) >> 32))

// Turns a flow's hashes into its buckets{% if !products.is_empty() %} and coefficients{% endif %}.
control DsPlace(in ds_key_t hashed, in ds_index_t base, out ds_place_t place) {
    apply {
{%- for array in 0..params.d %}
        place.bucket{{ array }} = base + DS_BELOW(hashed.bucket{{ array }}, {{ params.m }});
{%- endfor %}
{%- for product in products %}
{%- if loop.first %}

        // Each slot takes the next base-{{ params.l }} digit of the hash, read as a fraction.
{%- endif %}
        place.{{ product.name }} = ({{ choice_type }}) DS_BELOW(hashed.{{ product.lane }}
{%- if product.skip > 1 %} * {{ product.skip }}{% endif %}, {{ params.l }})
{%- if product.first > 0 %} + {{ product.first }}{% endif %};
{%- endfor %}
    }
}
