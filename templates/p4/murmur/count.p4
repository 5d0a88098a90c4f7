{% for family in families %}

// Counts an {{ family.title }} packet. BMv2 locks a register for the length of an action, so that the ingress
// and egress threads never lose each other's updates.
{%- if self.has_cache() %} A tap has one port, and so its cache one thread.{% endif %}
//
// With fewer actions, p4c would fold the steps into enormous expressions.
control Ds{{ family.camel }}Count(in ds_flow_t flow, inout ds_work_t work) {
{%- if self.has_cache() %}
    action ds_look_up() {
        DS_ADD_TOTAL;
        work.entry = (ds_entry_t) ({{ self.key_of(family) }} ++ DS_MASK(work.entry));
        DS_SET(work.line, work.place << {{ flow_cache.ilog2() - 1 }} ^ (bit<32>) DS_LINE_OF(work.entry));
        ds_{{ family.name }}_entries.read(work.held, work.line);
        {{ family.register }}.read(work.count, work.line);
    }

    action ds_count_in_line() {
        work.count = work.count + 1;
        {{ family.register }}.write(work.line, work.count);
    }

    // The packet's flow goes into the line, and the one that was there is left to be counted.
    action ds_take_line() {
        ds_{{ family.name }}_entries.write(work.line, work.entry);
        DS_SET(work.cell, work.entry[15:0] ++ 16w1);
        {{ family.register }}.write(work.line, work.cell);
{%- for word in family.words %}
        DS_COPY({{ family.register }}, {{ word.widened() }});
{%- endfor %}
        work.entry = work.held;
        work.count = work.count & 0xffff;
    }
{% endif %}
    action ds_start() {
{%- if !self.has_cache() %}
        DS_ADD_TOTAL;
{%- endif %}
        work.hashes = {{ "DS_ROUND(".repeat(family.words.len()) }}
            {{ self.seeds(family) }}
{%- for word in family.counted_words %},
            {{ word.widened() }})
{%- endfor %};
    }

    action ds_hash() {
        DS_FINISH(work.hashes, {{ 4 * family.words.len() }});

        // The {{ family.key_bits }}-bit key and its check hash, cut into numbers below p{% if self.has_cache() %}, times the packets{% endif %}.
{%- for limb in family.limbs %}
        work.id{{ loop.index0 }} = {{ self.limb_term(limb) }};
{%- endfor %}

        // A hash times n has a number below n in the upper half of its lane.
{%- for array in 0..params.d %}
        work.index{{ array }} = {% if self.has_cache() %}{{ self.cache_cells(family) }} + {% endif %}((work.place >> 1) * {{ params.d * params.m }}{% if array > 0 %} + {{ array * params.m }}{% endif %} + (work.hashes * {{ params.m }}){{ self.slice(("bucket{}"|format(array)).as_str(), 32, 32) }}) * {{ params.k * family.slot_cells }};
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
        DS_{% if loop.first %}CELL{% else %}NEXT{% endif %}({{ family.register }}, work.index{{ array }}, {{ term }});
{%- endfor %}
{%- endfor %}
    }
{%- if self.has_scopes() %}

    action ds_add_premarked() {
        work.place = DS_PREMARKED + (work.place >> 2);
        DS_ADD_TOTAL;
    }
{%- endif %}
{%- if !products.is_empty() %}
{% for product in products %}
    DsSlot{{ product.slot }}() {{ product.name }};
{%- endfor %}
{%- endif %}

    apply {
{%- let more %}{% if self.has_cache() %}    {% endif %}{% endlet %}
{%- if self.has_cache() %}
        ds_look_up();
        // A line that is full takes no more, and nor does one whose cells someone has zeroed.
        if (work.held == work.entry && work.count[15:0] - 1 < 0xfffe) {
            ds_count_in_line();
        } else {
            if (DS_TAKES_LINE) {
                ds_take_line();
            } else {
                work.count = 1;
            }
{%- endif %}
        {{ more }}ds_start();
        {{ more }}ds_hash();
        {{ more }}if (work.hashes{{ self.slice("sample", 0, 16) }} & {% if self.has_cache() %}work.entry[15:0]{% else %}DS_MASK(work.samples){% endif %} == 0) {
{%- for product in products %}
            {{ more }}{{ product.name }}.apply(work.{{ product.name }});
{%- endfor %}
            {{ more }}ds_add();
        {{ more }}}
{%- if self.has_cache() %}
        }
{%- endif %}
{%- if self.has_scopes() %}
        if (work.premarked) {
            ds_add_premarked();
        }
{%- endif %}
    }
}
{% endfor %}
