{% for family in families -%}
// Hashes the {{ family.key_bits }}-bit {{ family.title }} key, and {% if compact %}lines up its words and parity{% else %}cuts it into {{ family.limbs.len() }} limbs{% endif %}.
control Ds{{ family.camel }}Key(in ds_flow_t flow, out ds_key_t key) {
{%- if family.check_bits > 0 %}
    bit<{{ family.check_bits }}> check;  // fills the spare bits of the limbs
{% endif %}
{%- if tofino %}
{% include "p4/tna/crc.p4" %}
{%- else %}
{% include "p4/v1model/crc.p4" %}
{%- endif %}

    action cut() {
{%- for limb in family.limbs %}
{%- if let Some(word) = limb.masked %}
        key.limbs.id{{ loop.index0 }} = {{ word }};
{%- endif %}
{%- endfor %}
{%- for limb in family.slot_cells - 1..limbs %}
        key.limbs.id{{ limb }} = 0;
{%- endfor %}
    }
{%- for limb in family.limbs %}
{%- if limb.masked.is_none() %}

{% if tofino %}    Hash<bit<32>>(HashAlgorithm_t.IDENTITY) joiner{{ loop.index0 }};
{% endif %}    action join{{ loop.index0 }}() {
        key.limbs.id{{ loop.index0 }} = {% if tofino %}joiner{{ loop.index0 }}.get({{ "{" }}{% else %}({% endif %}
{%- for piece in limb.pieces %}
            {{ piece }}{% if !loop.last %}{% if tofino %},{% else %} ++{% endif %}{% endif %}
{%- endfor %}
        {% if tofino %}}{% endif %});
    }
{%- endif %}
{%- endfor %}

    apply {
{%- if tofino %}
{%- for lane in family.lanes %}
        hash_{{ lane.name }}();
{%- endfor %}
{%- else %}
        start_hashes();
        finish_hashes();
{%- endif %}
        cut();
{%- for limb in family.limbs %}
{%- if limb.masked.is_none() %}
        join{{ loop.index0 }}();
{%- endif %}
{%- endfor %}
    }
}
{%- if !loop.last %}

{% endif %}
{%- endfor %}
