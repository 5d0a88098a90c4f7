{% for family in families %}

// Counts an {{ family.title }} packet. BMv2 locks a register for the length of an action, so that the ingress
// and egress threads never lose each other's updates.
//
// With fewer actions, p4c would fold the steps into enormous expressions.
control Ds{{ family.camel }}Count(in ds_flow_t flow, inout ds_tap_t tap) {
    ds_work_t work;

    action ds_start() {
        work.setValid();
        DS_ADD_TOTAL;
        work.hashes = {{ self.seeds(family) }};
    }

    action ds_hash() {
{%- for word in family.words %}
        DS_ROUND(work.hashes, {{ word.widened() }});
{%- endfor %}
        DS_FINISH(work.hashes, {{ 4 * family.words.len() }});

        // The {{ family.key_bits }}-bit key and its check hash, cut into numbers below p.
{%- for limb in family.limbs %}
{%- if let Some(word) = limb.masked %}
        work.id{{ loop.index0 }} = (bit<96>) ({{ word }});
{%- else %}
        work.id{{ loop.index0 }} = (bit<96>) ({{ limb.pieces.join("\n            ++ ") }});
{%- endif %}
{%- endfor %}

        // A hash times n has a number below n in the upper half of its lane.
{%- for array in 0..params.d %}
        work.index{{ array }} = ((tap.place >> 1) * {{ params.d * params.m }}{% if array > 0 %} + {{ array * params.m }}{% endif %} + (work.hashes * {{ params.m }}){{ self.slice(("bucket{}"|format(array)).as_str(), 32, 32) }}) * {{ params.k * family.slot_cells }};
{%- endfor %}
{%- for product in products %}
        work.{{ product.name }} = (bit<96>) ({% if product.skip > 1 %}DS_LOW(work.hashes * {{ product.skip }}){% else %}work.hashes{% endif %} * {{ params.l }}){{ self.slice(product.lane, 32, 32) }};
{%- endfor %}
    }

    action ds_add() {
{%- for array in 0..params.d %}
{%- if !loop.first %}
{% endif %}
{%- for term in self.terms(*array, family) %}
        DS_CELL({{ family.register }}, work.index{{ array }}, {{ term }});
{%- endfor %}
{%- endfor %}
    }
{%- if self.has_scopes() %}

    action ds_add_premarked() {
        tap.place = DS_PREMARKED + (tap.place >> 2);
        DS_ADD_TOTAL;
    }
{%- endif %}
{%- if !products.is_empty() %}
{% for product in products %}
    DsSlot{{ product.slot }}() {{ product.name }};
{%- endfor %}
{%- endif %}

    apply {
        ds_start();
        ds_hash();
        if (work.hashes{{ self.slice("sample", 0, 16) }} & tap.sampled == 0) {
{%- for product in products %}
            {{ product.name }}.apply(work.{{ product.name }});
{%- endfor %}
            ds_add();
        }
{%- if self.has_scopes() %}
        if (tap.premarked) {
            ds_add_premarked();
        }
{%- endif %}
        // BMv2 counts each valid header in the length of the packet.
        work.setInvalid();
    }
}
{% endfor %}
