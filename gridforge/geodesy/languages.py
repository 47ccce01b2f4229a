"""The words of headings in other languages, as the English words that they stand for."""

# ruff: noqa: RUF001 (the Cyrillic letters are meant)
import re
import unicodedata

# German, French, Spanish, Portuguese, Russian and Chinese, and a few from their neighbours. * stands for any ending.
_SPELLINGS = {
    "lon": "longitud longitudine länge laenge lengdegrad долгот* 经度 經度 経度",
    "lat": "latitud latitudine breite breddegrad широт* 纬度 緯度",
    "east": "rechtswert rechts rw ost ostwert est este leste abscisse abscisa восто* 东 東 横 橫",
    "north": "hochwert hoch hw nord nordwert norte ordonnée ordenada север* 北 纵 縱",
    "height": "altura höhe hoehe hauteur hoogte høyde korkeus высот* 高程 高度 高",
    "elevation": "cota cote elevación elevação normalhöhe nhn nivellement отметк* 正常高 正高 水准高 水準高 标高 標高",
    "ellipsoidal": "ellipsoidisch* ellipsoidale elipsoid* geométrica эллипсоид* 大地高 椭球高 橢球高 楕円体高",
    "orthometric": "orthometrisch* orthométrique ortométrica normale ортометр* нормальн* балтийск*",
    "source": "start quell* alte alter ancien* origine départ origen antigu* viej* origem antig* "
    "исходн* исх стар* 原始 源 原 旧 舊 转换前",
    "target": "ziel neu neue neuer nouveau nouvel* cible arrivée destino nuev* novo nova "
    "целев* конечн* нов новы* нова* ново* 目标 目標 新 转换后",
    "local": "lokal* locale locales örtlich* локальн* местн* 地方 独立 施工 本地",
    "point": "punkt pkt pnr punktnummer punktnr punktname matricule sommet punto vértice estación ponto estação "
    "пункт* точк* 点号 点名 點號 點名 测站",
    "name": "nom nombre nome bezeichnung имя название наименование 名称 名稱",
    "number": "nr nummer numéro número номер 编号 編號 序号",
    "coordinate": "koord* coordonnée* coordenada* wert geodätisch* geografisch* geographisch* géodésique geodésica "
    "координат* геодезическ* 坐标 坐標 座标 座標 大地 平面",
    "of": "de du del do da",
    "residual": "restklaff* résidu* residuo* невязк* остат* 残差 较差",
    "error": "fehler erreur erro ошибк* погрешност* 误差 誤差",
    "sigma": "standardabweichung stdabw desviación desvio ско скп 中误差 标准差",
    "antenna": "antenne* antena антенн* 天线 天線",
    "geoid": "geoide géoïde геоид* 高程异常",
    "delta": "Δ 差",
}
_LOOKALIKES = str.maketrans("ХхУуВНЕ", "XxYyBHE")


def without_accents(text: str) -> str:
    text = text.replace("ø", "o").replace("Ø", "O")
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


_ENGLISH = {without_accents(word).lower(): name for name, words in _SPELLINGS.items() for word in words.split()}
_STEMS = {word[:-1]: name for word, name in _ENGLISH.items() if word.endswith("*")}
_IDEOGRAPHS = re.compile("|".join(sorted((word for word in _ENGLISH if word >= "\u4e00"), key=len, reverse=True)))


def spaced(text: str) -> str:
    """The text with spaces round the Chinese words that are known, since Chinese is written without any."""
    return _IDEOGRAPHS.sub(r" \g<0> ", text)


def in_english(word: str) -> str:
    """The English for a word that has no accents, or else the word itself, in its own case."""
    if len(word) == 1 and word.translate(_LOOKALIKES) != word:
        return word.translate(_LOOKALIKES)
    lower = word.lower()
    return _ENGLISH.get(lower) or next((name for stem, name in _STEMS.items() if lower.startswith(stem)), word)
