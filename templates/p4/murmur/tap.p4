{% include "p4/core/tap_heading.p4" %}
    ds_tap_t tap;
{%- if self.has_scopes() %}
{% include "p4/core/scope.p4" %}
{%- endif %}

    // `run` and `deployment` are only read back: the control plane tells restarts by them.
    @noWarn("unused")
    action {{ TAP_ACTION }}({{ self.tap_parameters() }}) {
        bit<1> bank = (bit<1>) (mode == DS_MARK && colour == 1 || mode == DS_FOLLOW && tap.seen == 1);
        tap.place = (bit<32>) (index ++ bank ++ {% if families.len() > 1 %}(bit<1>) (flow.version == 6){% else if self.counts(6) %}1w1{% else %}1w0{% endif %});
        tap.sampled = (bit<16>) ((sample1 ++ sample0) >> (bank ++ 4w0));
        tap.flips = clear != 0 && tap.seen == 1
            || clear == 0 && mode == DS_MARK && colour[0:0] != tap.seen[0:0];
        tap.premarked = mode == DS_MARK && tap.seen == 1;
    }

    // The control plane compares this name with its config, and refuses a program that differs.
    @name("{{ signature }}")
    action not_tapped() {
        tap.place = 0;
        tap.sampled = 0;
        tap.flips = false;
        tap.premarked = false;
    }

{% include "p4/core/tap_table.p4" %}

    apply {
        if ({% for family in families %}flow.version == {{ family.version }}{% if !loop.last %} || {% endif %}{% endfor %}) {
            tap.setValid();
{%- let both = families.len() > 1 %}
{%- let more %}{% if both %}    {% endif %}{% endlet %}
{%- for family in families %}
{%- if both %}
            {% if loop.first %}if (flow.version == 4) {% else %}} else {% endif %}{
{%- endif %}
            {{ more }}tap.seen = (bit<6>) {{ self.colour_of(family.version.clone()) }};
{%- if self.has_scopes() %}
            {{ more }}ds_{{ gress.direction }}_{{ family.name }}_scope.apply();
{%- endif %}
{%- endfor %}
{%- if both %}
            }
{%- endif %}
            if ({{ gress.table }}.apply().hit) {
                if (tap.place < {{ 4 * max_taps }}) {
{%- for family in families %}
{%- if both %}
                    {% if loop.first %}if (flow.version == 4) {% else %}} else {% endif %}{
{%- endif %}
                    {{ more }}Ds{{ family.camel }}Count.apply(flow, tap);
{%- endfor %}
{%- if both %}
                    }
{%- endif %}
                }
                if (tap.flips) {
{%- for family in families %}
{%- if both %}
                    {% if loop.first %}if (flow.version == 4) {% else %}} else {% endif %}{
{%- endif %}
                    {{ more }}{{ self.colour_of(family.version.clone()) }} = ~tap.seen[0:0];
{%- if family.version == 4 %}
                    {{ more }}DS_CORRECT(ipv4_checksum, tap.seen);
{%- endif %}
{%- endfor %}
{%- if both %}
                    }
{%- endif %}
                }
            }
            tap.setInvalid();
        }
    }
}
