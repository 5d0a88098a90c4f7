// Works out what the packet adds to each cell of its buckets.
control DsTerms(in ds_limbs_t limbs, {% if !products.is_empty() %}in ds_place_t place, {% endif %}out ds_terms_t terms) {
{%- if rotates %}
    ds_limbs_t doubled;
{%- endif %}
{%- if self.takes_turns() %}
    // Sharing this puts each product in a stage of its own. p4c crashes if their actions fill the
    // instruction memory of one stage of Tofino 2.
    bit<1> minus;
{%- endif %}
{%- for product in products %}
    DsMultiply() {{ product.name }};
{%- endfor %}
{%- if has_unit_slot %}
{%- if !products.is_empty() %}
{% endif %}
    action prepare() {
{%- for limb in 0..limbs %}
        terms.gaps.id{{ limb }} = DS_P - limbs.id{{ limb }};
{%- endfor %}
{%- if rotates %}
{%- for limb in 0..limbs %}
        doubled.id{{ limb }} = limbs.id{{ limb }} << 1;
{%- endfor %}
{%- endif %}
    }
{%- endif %}

    apply {
{%- if has_unit_slot %}
        prepare();
{%- endif %}
{%- for product in products %}
        {{ product.name }}.apply(limbs, {% if rotates %}doubled, {% endif %}place.{{ product.name }}, terms.{{ product.name }}{% if self.takes_turns() %}, minus{% endif %});
{%- endfor %}
    }
}
