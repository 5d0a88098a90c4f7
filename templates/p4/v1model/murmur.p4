#define DS_{{ family.name|upper }}_MURMUR(seed, result) \
    h = seed ^ word0; \
{%- for word in 1..family.words.len() %}
    h = DS_MIX(h) ^ word{{ word }}; \
{%- endfor %}
    h = DS_MIX(h) ^ {{ 4 * family.words.len() }}; \
    DS_FINISH(h, result)

    action hash_key() {
{%- for word in family.words %}
        bit<32> word{{ loop.index0 }} = DS_SCRAMBLE({{ word.widened() }});
{%- endfor %}
        bit<32> h;
{%- for lane in family.lanes %}
{%- if lane.bits == 32 %}
        DS_{{ family.name|upper }}_MURMUR({{ "{:#010x}"|format(lane.seed) }}, {{ lane.destination() }});
{%- else %}
        DS_{{ family.name|upper }}_MURMUR({{ "{:#010x}"|format(lane.seed) }}, h);
        {{ lane.destination() }} = h[{{ lane.bits - 1 }}:0];
{%- endif %}
{%- endfor %}
    }
