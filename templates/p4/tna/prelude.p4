// A CRC of 32 bits, most significant bit first, with no initial value and no final XOR. A narrower
// hash is its low bits.
#define DS_CRC(name, bits, polynomial) \
    CRCPolynomial<bit<32>>(32w##polynomial, false, false, false, 32w0, 32w0) name##_polynomial; \
    Hash<bit<bits>>(HashAlgorithm_t.CUSTOM, name##_polynomial) name;
{%- if rotates %}

// The low word of (high ++ low) >> n.
#define DS_FUNNEL(result, high, low, n) funnel_shift_right(result, high, low, n)
{%- endif %}
