// Turns a flow's CRCs into its buckets{% if !products.is_empty() %} and coefficients{% endif %}.
//
// A CRC is linear, so runs of ports or addresses would land in regular patterns of buckets. Each
// table is a shuffle that breaks them up.
control DsPlace(in ds_key_t key, in bit<32> base, out ds_place_t place) {
{%- for shuffle in shuffles %}
    action {{ shuffle.action }}({{ shuffle.parameters }}) {
{%- for statement in shuffle.statements %}
        {{ statement }};
{%- endfor %}
    }

    table {{ shuffle.lane }} {
        key = { key.{{ shuffle.lane }} : exact; }
        actions = { {{ shuffle.action }}; }
        const default_action = {{ shuffle.first }};
        size = {{ shuffle.size }};
        const entries = {
{%- for row in shuffle.rows %}
            {{ row }}
{%- endfor %}
        }
    }
{% endfor %}
    apply {
{%- for shuffle in shuffles %}
        {{ shuffle.lane }}.apply();
{%- endfor %}
    }
}
