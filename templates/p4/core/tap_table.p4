    table {{ gress.table }} {
        key = { {% if self.has_scopes() %}{% if !crc %}work.{% endif %}selected{% else %}port{% endif %} : exact @name("port"); }
        actions = { {{ TAP_ACTION }}; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = {{ max_taps }};
    }
