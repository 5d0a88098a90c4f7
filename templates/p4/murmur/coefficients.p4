{%- for (slot, rows) in self.coefficient_tables() %}

// Replaces the number of a coefficient of slot {{ slot }} with the coefficient.
control DsSlot{{ slot }}(inout bit<96> coefficient) {
    action ds_is(bit<96> value) {
        coefficient = value;
    }

    table ds_coefficients {
        key = { coefficient : exact; }
        actions = { ds_is; }
        const default_action = ds_is(0);
        const entries = {
{%- for row in rows %}
            {{ row }}
{%- endfor %}
        }
    }

    apply {
        ds_coefficients.apply();
    }
}
{%- else %}

// This sketch needs none.
{%- endfor %}
