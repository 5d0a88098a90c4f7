#define DS_{{ family.name|upper }}_KEY { {{ family.fields|join(", ") }} }

    // A table can take only 32 bits of hash, so each has an action of its own.
{%- for lane in family.lanes %}
{%- if !loop.first %}
{% endif %}
    DS_CRC({{ lane.name }}_crc, {{ lane.bits }}, {{ "{:#010x}"|format(lane.seed) }})
    action hash_{{ lane.name }}() { {{ lane.destination() }} = {{ lane.name }}_crc.get(DS_{{ family.name|upper }}_KEY); }
{%- endfor %}
