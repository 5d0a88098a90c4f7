// A CRC is linear, so runs of ports or addresses would land in regular patterns of buckets. Each
// table below is a shuffle that breaks them up. `dropsketch deploy` fills the tables, and
// dropsketch_entries.txt lists their entries for any other control plane.
{%- for gress in gresses %}

// Turns a flow's CRCs into its buckets{% if !products.is_empty() %} and coefficients{% endif %}.
control Ds{{ gress.title }}Place(in ds_key_t hashed, {% if !self.places_first() %}in ds_index_t base, {% endif %}out ds_place_t place) {
{%- for lane in lanes.iter().skip(1) %}
{%- let choices = self.products_of(lane) %}
{%- if choices.is_empty() %}
    action ds_set_{{ lane.name }}(ds_index_t bucket) {
        place.{{ lane.name }} = {% if !self.places_first() %}base + {% endif %}bucket{% if lane.added_bits() > 0 %} + hashed.{{ lane.name }}_added{% endif %};
    }
{%- else %}
    action ds_set_{{ lane.name }}({% for product in choices.iter() %}{{ choice_type }} slot{{ product.slot }}{% if !loop.last %}, {% endif %}{% endfor %}) {
{%- for product in choices.iter() %}
        place.{{ product.name }} = slot{{ product.slot }};
{%- endfor %}
    }
{%- endif %}
{% if self.merges_keys() %}
    @use_hash_action(0)  // The keys need those hash outputs.
{%- endif %}
    table ds_{{ gress.direction }}_{{ lane.name }} {
        key = { hashed.{{ lane.name }} : exact @name("crc"); }
        actions = { ds_set_{{ lane.name }}; }
        const default_action = ds_set_{{ lane.name }}(0{% for _ in 1..choices.len() %}, 0{% endfor %});
        size = {{ 1_u32 << lane.bits }};
    }
{% endfor %}
    apply {
{%- for lane in lanes.iter().skip(1) %}
        ds_{{ gress.direction }}_{{ lane.name }}.apply();
{%- endfor %}
    }
}
{%- endfor %}
