{% for word in family.words %}    bit<32> word{{ loop.index0 }};
{% endfor %}
{%- for lane in family.lanes %}    bit<32> {{ lane.name }}_hash;
{% endfor %}
    // This is an action of its own so that p4c cannot fold the rounds into one enormous expression.
    action start_hashes() {
{%- for word in family.words %}
        word{{ loop.index0 }} = DS_SCRAMBLE({{ word.widened() }});
{%- endfor %}
{%- for lane in family.lanes %}
        {{ lane.name }}_hash = {{ "{:#010x}"|format(lane.seed) }};
{%- endfor %}
    }

#define DS_{{ family.name|upper }}_MURMUR(h) \
    h = h ^ word0; \
{%- for word in 1..family.words.len() %}
    h = DS_MIX(h) ^ word{{ word }}; \
{%- endfor %}
    h = DS_MIX(h) ^ {{ 4 * family.words.len() }}; \
    DS_FINISH(h)

    action finish_hashes() {
{%- for lane in family.lanes %}
        DS_{{ family.name|upper }}_MURMUR({{ lane.name }}_hash);
{%- endfor %}
{%- for lane in family.lanes %}
        {{ lane.destination() }} = {{ lane.name }}_hash{% if lane.bits < 32 %}[{{ lane.bits - 1 }}:0]{% endif %};
{%- endfor %}
    }
