{% include "p4/core/tap_heading.p4" %}
{%- let both = families.len() > 1 %}
{%- let seen = self.seen() %}
{%- if !is_instrumented %}
    ds_work_t work;
{%- endif %}
{%- if self.has_scopes() %}
{% include "p4/core/scope.p4" %}
{%- endif %}

    // `run` and `deployment` are only read back: the control plane tells restarts by them.
    @noWarn("unused")
    action {{ TAP_ACTION }}({{ self.tap_parameters() }}) {
        bool bank = mode == DS_MARK && colour == 1 || mode == DS_FOLLOW && {{ seen }};
        work.place = (bit<32>) (index ++ (bit<1>) bank ++ {% if both %}(bit<1>) (flow.version == 6){% else if self.counts(6) %}1w1{% else %}1w0{% endif %});
        {% if self.has_cache() %}work.entry = (ds_entry_t) (sample1 ++ sample0){% else %}work.samples = sample1 ++ sample0{% endif %};
        work.flips = clear != 0 && {{ seen }}
            || clear == 0 && mode == DS_MARK && (colour & 1 != 0) != {{ seen }};
{%- if self.has_scopes() %}
        work.premarked = mode == DS_MARK && {{ seen }};
{%- endif %}
    }

    // The control plane compares this name with its config, and refuses a program that differs.
    @name("{{ signature }}")
    action not_tapped() {
        work.place = 0;
        work.{% if self.has_cache() %}entry{% else %}samples{% endif %} = 0;
        work.flips = false;
{%- if self.has_scopes() %}
        work.premarked = false;
{%- endif %}
    }

{% include "p4/core/tap_table.p4" %}

    apply {
{%- if !is_instrumented %}
        work.setValid();
{%- if self.has_cache() %}
        work.line = 0;
        work.cell = 0;
{%- endif %}
{%- endif %}
        if ({% for family in families %}flow.version == {{ family.version }}{% if !loop.last %} || {% endif %}{% endfor %}) {
{%- let more %}{% if both %}    {% endif %}{% endlet %}
{%- for family in families %}
{%- if both %}
            {% if loop.first %}if (flow.version == 4) {% else %}} else {% endif %}{
                work.is_coloured = {{ self.is_coloured(family.version.clone()) }};
{%- endif %}
{%- if self.has_scopes() %}
            {{ more }}ds_{{ gress.direction }}_{{ family.name }}_scope.apply();
{%- endif %}
{%- endfor %}
{%- if both %}
            }
{%- endif %}
            if ({{ gress.table }}.apply().hit) {
                if (work.place < {{ 4 * max_taps }}) {
{%- for family in families %}
{%- if both %}
                    {% if loop.first %}if (flow.version == 4) {% else %}} else {% endif %}{
{%- endif %}
                    {{ more }}Ds{{ family.camel }}Count.apply(flow, work);
{%- endfor %}
{%- if both %}
                    }
{%- endif %}
                }
                if (work.flips) {
{%- if both %}
                    if (flow.version == 6) {
                        ipv6_class[DS_COLOUR] = ~ipv6_class[DS_COLOUR];
                    } else {% else %}
                    {% endif %}
{%- if self.counts(4) -%}
                    if {{ self.is_coloured(4) }} {
                        {{ self.colour_of(4) }} = 0;
                        ipv4_checksum = DS_AFTER_CLEARING(ipv4_checksum);
                    } else {
                        {{ self.colour_of(4) }} = 1;
                        ipv4_checksum = DS_AFTER_SETTING(ipv4_checksum);
                    }
{%- else -%}
                    ipv6_class[DS_COLOUR] = ~ipv6_class[DS_COLOUR];
{%- endif %}
                }
            }
        }
{%- if !is_instrumented %}
        // BMv2 counts each valid header in the length of the packet.
        work.setInvalid();
{%- endif %}
    }
}
