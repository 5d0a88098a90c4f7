# A checkout of this repository, as far as the manual uses it.
mkdir -p docs/guides
cp -r "$CHECKOUT/docs/guides/captures" docs/guides
