#define DS_{{ family.name|upper }}_KEY { {{ family.fields|join(", ") }} }

    // A table can take only 32 bits of hash, so each has an action of its own.
{%- for lane in family.lanes %}
{%- if !loop.first %}
{% endif %}
    DS_CRC({{ lane.name }}_crc, {{ lane.skipped + lane.bits }}, {{ "{:#010x}"|format(lane.seed) }})
    action hash_{{ lane.name }}() { {{ lane.destination() }} = {{ lane.cast() }}{{ lane.name }}_crc.get(DS_{{ family.name|upper }}_KEY){% if lane.skipped > 0 %}[{{ lane.skipped + lane.bits - 1 }}:{{ lane.skipped }}]{% endif %}; }
{%- endfor %}
